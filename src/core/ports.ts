import type { CommitPath } from '../config/commit-path.js';
import type { Audit } from '../dispatch/audit.js';
import type { CallCounts } from '../dispatch/call-counts.js';
import type { Registry } from '../dispatch/registry.js';
import type { ProblemList } from '../problems/problems.js';
import type { Limits } from '../protocol/limits.js';
import type { MetricTable } from '../records/metrics/table.js';
import type { RecordTable } from '../records/records.js';
import type { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import type { Bakes } from './bakes.js';
import type { HealthChecks } from './health.js';
import type { ProcessGroup } from './processes.js';
import type { Server } from './server.js';
import type { WorkerPart } from './worker-ports.js';

/** All that a feature is given. The core knows a feature only by what it adds to these. */
export interface Ports {
  readonly log: Logger;
  readonly limits: Limits;
  readonly stateDir: string | undefined;
  readonly store: Store;
  readonly records: RecordTable;
  readonly metrics: MetricTable;
  readonly audit: Audit;
  readonly callCounts: CallCounts;

  /** Join a commit as a participant, commit with an origin, or judge a trial. */
  readonly commits: CommitPath;
  /** Ask whether a source's change has been undone by its bake. */
  readonly bakes: Bakes;
  /** Report problems, and call `statusChanged` when they change. */
  readonly problems: ProblemList;
  /** Register methods. */
  readonly registry: Registry;
  /** Add a health check, or run them all. */
  readonly health: HealthChecks;
  /** Route a call to the process that is to run it. */
  readonly processes: ProcessGroup;
  /** Work while this process serves, or change how it comes to serve. */
  readonly server: Server;
  /** Give a feature a part on the workers that run the listeners, by name. Set by whatever starts such workers. */
  workerParts?: Map<string, WorkerPart>;

  /** For whenever `get_server_status` may have a new answer. */
  statusChanged(): void;
  onStatusChange(listener: () => void): void;
}
