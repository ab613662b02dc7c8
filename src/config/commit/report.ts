import type { Value } from '../../support/values.js';
import type { TemporaryEnd } from './candidate.js';
import type { Content, EncodedContent } from './contents.js';

/** `from` was the default, and not a value that had been set. */
export const WAS_DEFAULT = 1;
/** Noted with the change, so that it stays masked even if its record or file is no longer declared. */
export const IS_SECRET = 2;

export type StoredChange = [name: string, from: Value, to: Value, flags: number];

/** A managed file before and after, as far as an operator may see it. */
export interface FileComparison {
  name: string;
  /** Left out for a secret file. */
  contents?: [from: Content, to: Content] | undefined;
  /** What differs besides its lines. */
  note?: string | undefined;
}

/** What a commit will do, which the participants fill in for its caller. */
export class Report {
  /** If there is any, the commit is a new version. One on trial may be so without any. */
  readonly changes: StoredChange[] = [];
  /** The same as an operator may see them, once the version is published. */
  shownChanges: { name: string; from: Value; to: Value }[] | undefined;
  /** The former end of each temporary value whose end changes. */
  readonly formerEnds: [name: string, end: TemporaryEnd | null][] = [];
  /** What was stored for each record that keeps its value, and is pinned to it or unpinned. */
  readonly formerPins: [name: string, stored: Value | null][] = [];
  readonly restartRequired: string[] = [];
  /** The programs that it restarts, and by program what waits for a later restart. */
  readonly restarted: string[] = [];
  readonly awaitsProgram = new Map<string, string[]>();
  /** The files that change on disk. */
  readonly files: FileComparison[] = [];
  /** Those of them that come from a template, whose content no change holds. */
  readonly rendered: FileComparison[] = [];
  /** The edits made by hand that it overwrites. */
  readonly edits: [name: string, content: EncodedContent][] = [];
  /** For each held file that was looked at, whether it differs from what it should hold. */
  readonly keptFiles = new Map<string, boolean>();
  /** What the rows of `kept_out` that it writes were before. */
  readonly formerKeptOut: [key: string, row: object | null][] = [];
  /** The programs whose check needs its files in place, and so cannot be part of a dry run. */
  readonly unchecked: string[] = [];
  /** Sentences on what is lost, or left undone. */
  readonly notes: string[] = [];
}
