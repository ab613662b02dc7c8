import type { Programs } from '../programs/programs.js';
import type { RecordTable } from '../records/records.js';
import type { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import type { Confirmation } from './commit/confirmation.js';
import type { History } from './commit/history.js';
import type { Pipeline } from './commit/pipeline.js';
import type { RecordValues } from './records/record-values.js';
import type { Renames } from './records/renames.js';
import type { Rules } from './records/rules.js';
import type { TemporaryValues } from './records/temporary-values.js';
import type { Versions } from './versions.js';

export interface ProblemSource {
  readonly problems: readonly string[];
}

/** What the callers of the commit path build their candidates from, and commit them with. */
export interface ConfigContext {
  store: Store;
  records: RecordTable;
  values: RecordValues;
  rules: Rules;
  renames: Renames;
  temporary: TemporaryValues;
  programs: Programs;
  pipeline: Pipeline;
  history: History;
  confirmation: Confirmation;
  versions: Versions;
  recordsFile: string | undefined;
  log: Logger;
  /** Whatever has something to say in the status. */
  problemSources: ProblemSource[];
  /** The records that wait for a restart of some other process of the service. */
  restartRequiredElsewhere: string[];
}
