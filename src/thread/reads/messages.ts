// What the main thread and the dedicated one tell each other about reads, on a port of their own.
import type { MessagePort } from 'node:worker_threads';
import type { Metric } from '../../records/metrics/api.js';
import type { DeclaredMetric } from '../../records/metrics/reader.js';
import type { RecordInfo } from '../../records/record.js';
import type { Scalar } from '../../support/values.js';
import type { HistoryUpdate } from './history-feed.js';

export type MetricInfo = Omit<Metric, 'value'> & Omit<DeclaredMetric, 'metric'>;

/** Records and metrics are added or replaced by name. Any other field replaces the earlier one. */
export interface CopyUpdate {
  records?: RecordInfo[];
  /** What a commit changed, in columns, which are copied between threads far faster than objects are. */
  changes?: { orders: number[]; values: Scalar[]; areSet: boolean[] };
  secrets?: unknown[];
  metrics?: MetricInfo[];
  hasRegistries?: boolean;
  /** The built-in methods that the service has replaced, and which only the main thread can run. */
  replacedMethods?: string[];
}

export interface ReadsData {
  port: MessagePort;
  prefix: string;
  isShared: boolean;
  callCounts: BigInt64Array;
}

export type MainThreadRequest = [kind: 'sample', names: string[], withRegistries: boolean] | [kind: 'service'];

/** The `data` of `get_server_status` and what is new in the history, for when the main thread is stuck. */
export type StatusUpdate = [status: object, history: HistoryUpdate];

export type ToReads =
  | [type: 'update', update: CopyUpdate]
  | [type: 'status', update: StatusUpdate]
  | [type: 'reply', id: number, reply: unknown];
export type FromReads = [id: number, request: MainThreadRequest];
