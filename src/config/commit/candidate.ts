import type { Who } from '../../protocol/call.js';
import type { Deadline, Timing } from '../../support/time.js';
import type { Value } from '../../support/values.js';
import type { Content } from './contents.js';

/** `since` is in milliseconds since 1970. With `seconds` of 0, the mark stays until it is lifted. */
export type HostMark = { since: number; seconds: number; timing?: Timing | undefined };

/** By the reason that holds the host down. */
export type HostMarks = Partial<Record<string, HostMark>>;

export interface DrainTarget {
  active: boolean;
  noNewConnections: boolean;
  /** It outlasts a restart. */
  keep: boolean;
}

/** What a managed file is to hold. With neither content nor a template, that is what the stored state calls for. */
export interface FileTarget {
  content?: Content | undefined;
  /** `isFromDisk` tells a template that was just read from one that is pushed, or that a rollback brings back. */
  template?: { source: string; isFromDisk: boolean } | undefined;
  /** The content is what the disk holds, and becomes a version as it is. Only with `force` is it applied. */
  isAdopted?: boolean;
  /** An edit made by hand, which an undo puts back on disk. The state does not hold it. */
  edit?: Content;
  /** The earlier version that the content is from. */
  restores?: number;
  /** Check and apply it even if the disk already holds that. */
  force?: boolean | undefined;
}

/** One entry of a list, or of a map if it has a key. */
export interface Entry {
  key?: string;
  item: unknown;
}

export interface TimedEntry extends Entry, Deadline {
  /** The item that returns at the end. With none, the entry is removed. */
  former?: unknown;
}

/**
 * What is temporary in a record. The deadline is the soonest of its own, and `value` is the stored value that is left
 * after the last, so a release that knows nothing of entries ends them early, and never keeps one for good.
 */
export interface TemporaryEnd extends Deadline {
  /** Null is the default. */
  value: Value | null;
  entries?: TimedEntry[];
  /** Beside entries, the end of the whole value, with the default for a process that does not know it. */
  whole?: Deadline & { default?: Value };
}

/** Who keeps a record or a file as it is. One that was given a time has the fields of a deadline too. */
export interface StoredHold extends Partial<Deadline> {
  who: Who;
  reason: string;
  /** Milliseconds since 1970. */
  since: number;
}

/** The state that a commit leads to, already validated. What it leaves out stays as it is. */
export interface Candidate {
  /** By full name. Null stands for the default. */
  records?: ReadonlyMap<string, Value | null>;
  /** Values that are stored but not used, since no declared record takes them. Null removes one. */
  unusedValues?: ReadonlyMap<string, Value | null>;
  /** A value above is stored even if it equals the default, so that it outlasts a change of that default. */
  pinsDefaults?: boolean;
  /** The values above that are temporary. Any other record that is named keeps only the ends of unchanged entries. */
  ends?: ReadonlyMap<string, TemporaryEnd | null>;
  /** Records whose default has just changed. Their hooks and files follow, and nothing is stored for them. */
  newDefaults?: ReadonlySet<string>;
  /** Each file that is named here is compared with the disk. */
  files?: ReadonlyMap<string, FileTarget>;
  hosts?: ReadonlyMap<string, HostMarks>;
  drain?: DrainTarget;
  /** The files are to be written, but their programs are not to be told. */
  noApply?: boolean | undefined;
  /** Programs run their `restart` in place of their `apply`: those that it concerns, or for an undo these. */
  restart?: boolean | string[] | undefined;
  /** Holds that begin with the commit, by the name that a change of their subject has. None of them refuses it. */
  holds?: ReadonlyMap<string, StoredHold>;
  /** What a source gave for held records, in its stored form, to be taken at their release. Undefined forgets that. */
  keptOut?: ReadonlyMap<string, Value | null | undefined>;
  /** Held files. The state may change, and they stay on disk as they are. */
  keptFiles?: ReadonlySet<string>;
  /** A file that is to get new content loses an edit made by hand, even where drift is refused. */
  overwrite?: boolean | undefined;
  /** It is an undo, which no hold stops. */
  overridesHolds?: boolean;
}
