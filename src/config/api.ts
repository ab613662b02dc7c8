import type { ProblemDetail } from '../problems/problems.js';
import type { GivenRecords } from './candidate-builder.js';
import type { EncodedContent } from './commit/contents.js';
import type { Change, Version } from './commit/history.js';
import type { Origin } from './commit/pipeline.js';
import type { FileDiff } from './files/diff.js';
import type { Hold } from './holds/holds.js';

export interface CommitRequest {
  /** A tree or a list of pairs. Names may be nested or dotted, full or under the prefix. */
  records?: GivenRecords | undefined;
  /** Records to send back to their defaults. */
  reset?: readonly string[] | undefined;
  /**
   * The whole content of managed files that have no template, by name: text, bytes, `{base64}`, or null to remove one.
   */
  files?: Record<string, unknown> | undefined;
  /** The text of templates, by the name of their managed file. An origin that is a caller must be the owner. */
  templates?: Record<string, unknown> | undefined;
  /** Managed files whose content on disk, or whose absence, is to be taken as a version, and checked and applied. */
  adopt?: readonly string[] | undefined;
  /** Overwrite an edit made by hand where drift is refused, in the files that this change gives new content. */
  overwrite?: boolean | undefined;
  /** Records that are not named go back to their defaults. */
  replace?: boolean | undefined;
  comment?: string | undefined;
  /** Validate and check, but change nothing. */
  dryRun?: boolean | undefined;
  /** Refuse unless this is the current version. */
  ifVersion?: number | undefined;
  /** Undo the commit unless `confirm` is called within this many seconds. */
  confirmWithin?: number | undefined;
  /** The health checks judge it for this many seconds, and undo it if it does harm. The commit does not wait for that. */
  bakeSeconds?: number | undefined;
  /** The records named go back to what they were after this many seconds. */
  forSeconds?: number | undefined;
  /** Holds what is named, with the comment as the reason and for `forSeconds`, in place of any hold that they had. */
  hold?: boolean | undefined;
  /** Check and apply every managed file, changed or not. */
  force?: boolean | undefined;
  /** Write the files, and run no command but `check`. */
  noApply?: boolean | undefined;
  /** Run a program's `restart` in place of its `apply`, and again if the change is undone. */
  restart?: boolean | undefined;
}

export interface RollbackRequest extends Pick<CommitRequest, 'overwrite' | 'restart'> {
  /** By default, the version before this. */
  version?: number | undefined;
  /** Refuse unless this is the current version. */
  ifVersion?: number | undefined;
  dryRun?: boolean | undefined;
  bakeSeconds?: number | undefined;
}

export interface RevertRequest extends RollbackRequest {
  /** The version whose changes are to be undone. By default, the latest. */
  version?: number | undefined;
  comment?: string | undefined;
}

export interface ReleaseRequest {
  /** Of records and managed files. */
  names?: readonly string[] | undefined;
  all?: boolean | undefined;
}

export interface HoldRequest extends ReleaseRequest {
  reason: string;
  forSeconds?: number | undefined;
}

export interface EntryOptions extends Pick<CommitRequest, 'overwrite' | 'restart'> {
  bakeSeconds?: number | undefined;
  comment?: string | undefined;
  dryRun?: boolean | undefined;
}

export interface AddOptions extends EntryOptions {
  key?: string | undefined;
  /** The entry ends after this many seconds, whatever happens to the others. */
  forSeconds?: number | undefined;
}

export interface ConfigDiff {
  changes: Change[];
  files: FileDiff[];
}

export interface CommitResult {
  version: number;
  changes: Change[];
  /** The records named whose new value waits for a restart. */
  restartRequired: string[];
  /** When the commit will be undone, unless it is confirmed. */
  confirmBy?: string | undefined;
  /** The bake that it has begun, if any. */
  bake?: BakeStatus;
  /** When the values go back, if they were set for a time. */
  until?: string;
  /** The files that change on disk, rendered ones too, if there are any. */
  files?: FileDiff[];
  /** Sentences on what was lost or left undone, if anything was. */
  notes?: string[];
}

export interface BakeStatus {
  version: number;
  /** When the version is kept, if all has gone well. */
  until: string;
}

export interface ConfigStatus {
  version: number;
  restartRequired: string[];
  confirmBy: string | undefined;
  /** The bake in progress, if there is one. */
  bake?: BakeStatus;
  /** The values that were set for a time, if there are any. For one entry, `entry` is its key or a list's item. */
  temporary?: { name: string; until: string; entry?: string }[];
  /** What is held, if anything is. */
  holds?: Hold[];
  /**
   * What an operator should look into: a failed undo, a stored value that is not in use, a file that is out of step.
   */
  problems: string[];
  /** The same as data, along with whatever is on trial or waits for a restart, if there is anything. */
  problemDetails?: ProblemDetail[];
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
  /** Adds an item to a list that lacks it, or puts one in a map under `key`. No other caller's entry is lost. */
  add(record: string, item: unknown, options?: AddOptions, origin?: Origin): Promise<CommitResult>;
  /** Removes an item from a list, or a key from a map. */
  remove(record: string, entry: unknown, options?: EntryOptions, origin?: Origin): Promise<CommitResult>;
  /** Commits the content of an earlier version as a new one. By default that is the version before this. */
  rollback(version?: number | RollbackRequest, origin?: Origin): Promise<CommitResult>;
  /** Undoes only what one version changed, as a new version. It is refused if any of that has changed since. */
  revert(version: number | RevertRequest, origin?: Origin): Promise<CommitResult>;
  /** Keeps records or managed files as they are. A source leaves them out, and any other change to them is refused. */
  hold(request: HoldRequest, origin?: Origin): Promise<CommitResult>;
  /** Ends holds, and commits what they have kept out. */
  release(request: ReleaseRequest, origin?: Origin): Promise<CommitResult>;
  /** Keeps the commit that awaits confirmation. Given its version, it keeps no other. */
  confirm(version?: number): Promise<void>;
  /** Commits the records file, and reads the templates again. */
  reload(
    options?: Pick<CommitRequest, 'restart' | 'force' | 'comment' | 'dryRun' | 'confirmWithin' | 'bakeSeconds'>,
    origin?: Origin,
  ): Promise<CommitResult>;
  /** Newest first. */
  history(count?: number): Version[];
  /** Each record that may be read, by name, as a push would give it. A secret shows as the mask. */
  export(version?: number): Record<string, unknown>;
  /** How a version differs from another, which by default is the current one. */
  diff(from: number, to?: number): ConfigDiff;
  /** With `hideContent`, a problem whose message may quote a file has only its kind and subject. */
  status(options?: { hideContent?: boolean }): ConfigStatus;
  files(): ConfigFile[];
  /** The content of each managed file that is pushed whole, exists and is text. A secret one shows as the mask. */
  contents(): Promise<Record<string, string>>;
  /** The same, and `{base64}` for each that is no text. */
  contents(options: { binary: true }): Promise<Record<string, NonNullable<EncodedContent>>>;
  /** The templates in effect that a push may replace, by the name of their file. A secret file's shows as the mask. */
  templates(): Promise<Record<string, string>>;
  /** What a managed file should hold, with secret records masked. Null if it should not exist. */
  render(name: string): Promise<EncodedContent>;
  /** The managed files that do not hold what they should, each as a diff from that to the disk. */
  drift(): Promise<FileDiff[]>;
}
