// The listeners may run on a worker, which goes on while the main thread is stuck. A feature can have a part there.
import type { MessagePort } from 'node:worker_threads';
import type { Config } from '../config/api.js';
import type { Handler } from '../dispatch/method.js';
import type { Service } from '../protocol/call.js';
import type { Limits } from '../protocol/limits.js';
import type { MetricReader } from '../records/metrics/reader.js';
import type { RecordInfo } from '../records/record.js';
import type { Logger } from '../support/logger.js';
import type { Cleanups } from './cleanups.js';

/** Work that lasts while a thread serves. It can call methods through `service`, as a connection does. */
export type ServingWork = (cleanups: Cleanups, service: Service) => unknown;

/** The main thread's end of a feature's part. A process may have several workers, and one that dies is replaced. */
export interface WorkerPart {
  /**
   * Gives what the part starts from on a new worker: plain data, shared memory, and perhaps a port of its own.
   *
   * @param isPrivate the worker has the socket of one process of a shared service, and not the service's own
   */
  connect(isPrivate: boolean): (object & { port?: MessagePort }) | undefined;
  onExit?(threadId: number): void;
}

/** Which thread runs the calls to a method that both have. The main one always judges logins and denials. */
export interface Placement {
  /** `either`, the default, is the worker, unless the call must wait for an earlier one on the main thread. */
  thread?(): 'worker' | 'main' | 'either';
  /** The worker runs a call that went to the main thread, if that turns out to be stuck. Only for one that changes nothing. */
  standsIn?: boolean;
  /** How much of the main thread's silence counts against a call that went there. */
  silenceFor?(silentMs: number): number;
}

/** All that a feature's part is given on a worker. */
export interface WorkerPorts {
  readonly limits: Limits;
  /** Its lines are written by the main thread, and so wait while that is stuck. */
  readonly log: Logger;
  readonly records: {
    describe(name: string): RecordInfo | undefined;
    get(name: string): RecordInfo;
    list(): RecordInfo[];
  };
  /** It may have to read the journal, so it is for when the main thread is stuck. */
  readonly config: Pick<Config, 'history'>;
  readonly metrics: MetricReader;
  /** When the main thread last showed life, by `process.hrtime.bigint`, and how long ago that is. */
  readonly main: { readonly lastBeat: bigint; readonly silentMs: number };
  /** Masks the values of secret records in a text. */
  readonly scrub: (text: string) => string;

  /** What `connect` gave, for the part of that name. */
  dataOf(part: string): unknown;
  /** Runs a built-in method here too. Its calls are checked, counted and audited as on the main thread. */
  method(name: string, options: object, handler: Handler<never>, placement?: Placement): void;
  /** Adds work that starts just before the sockets open. If it throws, so does `listen`. */
  whileServing(start: ServingWork): void;
}
