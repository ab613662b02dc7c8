import type { ProblemList } from '../problems/problems.js';
import type { RecordTable } from '../records/records.js';
import type { Store, Writes } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import type { History } from './commit/history.js';
import type { Pipeline, Route } from './commit/pipeline.js';
import type { Trials } from './commit/trials.js';
import type { Files } from './files/files.js';
import type { Holds } from './holds/holds.js';
import type { RecordValues } from './records/record-values.js';
import type { Renames } from './records/renames.js';
import type { Rules } from './records/rules.js';
import type { TemporaryValues } from './records/temporary-values.js';
import type { BakeRequest, PreparedBake, Versions } from './versions.js';

interface Processes {
  readonly role: 'leader' | 'follower' | undefined;
  inEach<T>(name: string, work: () => Promise<T>): () => Promise<{ pid: number; value?: T; error?: string }[]>;
}

/** What the core gives this folder. */
export interface Dependencies {
  store: Store;
  records: RecordTable;
  problems: ProblemList;
  route: Route;
  processes: Processes;
  hasStateDir: boolean;
  recordsFile: string | undefined;
  mostVersions: number;
  actionTimeoutMs: number;
  log: Logger;
  /** Looks at the service's health before a change, and gives the terms of its bake, with notes on what it cannot judge. */
  prepareBake(request: BakeRequest, writes: Writes): Promise<PreparedBake>;
  onStatusChange(): void;
  /** Called when the status may have changed, with an event's data if there is one. */
  announce(topic: string, data?: object): void;
}

/** What candidates are built from and committed with. It is private to this folder: others go through `CommitPath`. */
export interface ConfigContext extends Dependencies {
  values: RecordValues;
  rules: Rules;
  renames: Renames;
  temporary: TemporaryValues;
  holds: Holds;
  files: Files;
  /** The records file and the templates on disk are the truth. */
  isFollowing?: boolean;
  pipeline: Pipeline;
  history: History;
  trials: Trials;
  versions: Versions;
}
