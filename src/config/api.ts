import type { RecordValues } from './candidate.js';
import type { Change, Version } from './history.js';
import type { Origin } from './pipeline.js';

export interface CommitRequest {
  /** A tree or a list of pairs. Names may be nested or dotted, full or under the prefix. */
  records?: RecordValues | undefined;
  /** Records to send back to their defaults. */
  reset?: readonly string[] | undefined;
  /** The whole content of managed files that have no template, by name. */
  files?: Record<string, unknown> | undefined;
  /** Records that are not named go back to their defaults. */
  replace?: boolean | undefined;
  comment?: string | undefined;
  /** Validate and check, but change nothing. */
  dryRun?: boolean | undefined;
  /** Refuse unless this is the current version. */
  ifVersion?: number | undefined;
  /** Undo the commit unless `confirm` is called within this many seconds. */
  confirmWithin?: number | undefined;
  /** Check and apply every managed file, changed or not. */
  force?: boolean | undefined;
}

export interface CommitResult {
  version: number;
  changes: Change[];
  /** The records named whose new value waits for a restart. */
  restartRequired: string[];
  /** When the commit will be undone, unless it is confirmed. */
  confirmBy?: string | undefined;
}

export interface ConfigStatus {
  version: number;
  restartRequired: string[];
  confirmBy: string | undefined;
  /** What an operator should look into: a failed undo, a stored value that is not in use, a file that is out of step. */
  problems: string[];
}

export interface ConfigFile {
  /** `records` for the records file. */
  name: string;
  path: string;
  kind: 'records' | 'template' | 'pushed';
}

/**
 * Changes configuration: checked, atomic, durable and reversible. A change that is refused rejects with an
 * `ExecutionError`. Changes run one at a time, so a hook must not wait for another.
 */
export interface Config {
  commit(request: CommitRequest, origin?: Origin): Promise<CommitResult>;
  /** Commits the content of an earlier version as a new one. By default that is the version before this. */
  rollback(version?: number, origin?: Origin): Promise<CommitResult>;
  confirm(): Promise<void>;
  /** Commits the records file, and reads the templates again. */
  reload(options?: Pick<CommitRequest, 'force' | 'comment'>, origin?: Origin): Promise<CommitResult>;
  /** Newest first. */
  history(count?: number): Version[];
  status(): ConfigStatus;
  files(): ConfigFile[];
  /** The content of each managed file that is pushed whole and exists. */
  contents(): Promise<Record<string, string>>;
}
