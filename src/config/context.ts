import type { RecordTable } from '../records/records.js';
import type { Store, Writes } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import type { History } from './commit/history.js';
import type { Pipeline } from './commit/pipeline.js';
import type { Trials } from './commit/trials.js';
import type { Files } from './files/files.js';
import type { Holds } from './holds/holds.js';
import type { RecordValues } from './records/record-values.js';
import type { Renames } from './records/renames.js';
import type { Rules } from './records/rules.js';
import type { TemporaryValues } from './records/temporary-values.js';
import type { BakeRequest, PreparedBake, Versions } from './versions.js';

/** What candidates are built from and committed with. It is private to this folder: others go through `CommitPath`. */
export interface ConfigContext {
  store: Store;
  records: RecordTable;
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
  recordsFile: string | undefined;
  log: Logger;
  /** Looks at the service's health before a change, and gives the terms of its bake, with notes on what it cannot judge. */
  prepareBake(request: BakeRequest, writes: Writes): Promise<PreparedBake>;
}
