import type { CommitRequest, CommitResult } from '../config/api.js';
import type { EncodedContent } from '../config/commit/contents.js';
import type { Origin } from '../config/commit/pipeline.js';
import type { FileDiff } from '../config/files/diff.js';
import type { EtcdOptions } from './etcd/api.js';

export interface FleetOptions {
  /** Members with one name share a configuration. */
  name: string;
  /** The host name by default. */
  member?: string | undefined;
  /** How long a member keeps an unfinished push without hearing that it goes on. 60000 by default. */
  revertAfterMs?: number | undefined;
  /** How long `listen` waits for the fleet's version, on a member with no state. 0 by default. */
  waitMs?: number | undefined;
  etcd: EtcdOptions;
}

/** What a push is to make of the fleet's configuration: a change, an earlier version, or the current one anew. */
export type FleetChange =
  | (Pick<CommitRequest, 'records' | 'reset' | 'files' | 'templates'> & {
      /** Records that the fleet has set, and that are not named, go back to their defaults. */
      replace?: boolean | undefined;
      /** etcd keeps values in the clear, so without this a secret is refused. */
      allowSecrets?: boolean | undefined;
      /** Each member takes the names that it declares. Without this, one that lacks a name refuses the push. */
      whereDeclared?: boolean | undefined;
    })
  | { rollbackTo: number | 'previous' }
  /** Undoes only what that version changed. It is refused if any of that has changed since. */
  | { revert: number }
  | { sync: true };

export interface PushOptions {
  /** How many members have it after each wave: counts, or shares such as `25%`. By default 1, 25% and then all. */
  waves?: readonly (number | string)[] | undefined;
  /** The members of the first wave. The rest follow in the waves that are larger. */
  first?: readonly string[] | undefined;
  /** Refuse unless this is the fleet's current version. */
  ifVersion?: number | undefined;
  /** How long the members must stay healthy after each wave. 0 by default. */
  bakeSeconds?: number | undefined;
  /** Have every present member validate and check it, and change nothing. */
  dryRun?: boolean | undefined;
  comment?: string | undefined;
}

/** Aborting the signal takes the push back. */
export interface PushOrigin extends Origin {
  readonly progress?: (amount: number, operation?: string) => void;
}

export interface PushResult {
  /** The fleet's version, which a dry run leaves as it was, as does a push that changes nothing anywhere. */
  version: number;
  /** How many members took part, and on how many of them something differed. */
  members: number;
  changed: number;
  /** How many had it after each wave. */
  waves: number[];
  notes: string[];
  /** From a dry run: what would change, on the members where anything would. */
  diffs?: GroupDiff[];
}

/** The diff that these members have in common. */
export interface GroupDiff extends Pick<CommitResult, 'changes'> {
  members: string[];
  /** Whether the member that was called is one of them. */
  here: boolean;
  files: FileDiff[];
  /** What is not shown, and why. */
  note?: string | undefined;
}

export type MemberState = 'in_sync' | 'trying' | 'drifted' | 'refused' | 'ahead' | 'away';

export interface MemberStatus {
  name: string;
  state: MemberState;
  /** The last version of the fleet that it has confirmed. */
  version: number;
  error: string | undefined;
  /** The kinds of problem that it reports. */
  problems: string[];
  /** Null if that is unknown: it is away, has yet to run its checks, or has an older build. */
  healthy: boolean | null;
}

export interface FleetVersion {
  version: number;
  time: string;
  who: string;
  /** The member that pushed it. */
  member: string;
  comment: string;
  /** The first of the records and files that it named, and how many there were. */
  names: string[];
  count: number;
}

/** What one version sets, in the form that a push takes. Secrets are masked. */
export interface FleetExport {
  version: number;
  records: Record<string, unknown>;
  files: Record<string, EncodedContent>;
  templates?: Record<string, string>;
}

/** Null stands for a record that the fleet does not set. Secrets are masked. */
export type VersionChanges = Pick<CommitResult, 'changes' | 'files'>;

export interface FleetStatus {
  name: string;
  /** The member that was asked. */
  member: string;
  version: number;
  /** The push in progress. Its `wave` is 0 during the dry run. */
  push: { id: string; version: number; member: string; wave: number; waves: number } | undefined;
  /** The last push, if it was refused or taken back. */
  failure: { id: string; time: string; reasons: string[] } | undefined;
  members: MemberStatus[];
}

/** The machines that share this service's configuration. What fails rejects with an `ExecutionError`. */
export interface Fleet {
  /** Tries a change on every present member, and then has them take it in waves, or takes it back from all. */
  push(change: FleetChange, options?: PushOptions, origin?: PushOrigin): Promise<PushResult>;
  /** What a push would change on this member. */
  diff(change: FleetChange): Promise<CommitResult>;
  /** Takes back the push in progress, whichever member makes it. Gives its id. */
  abort(origin?: Origin): Promise<string>;
  status(): Promise<FleetStatus>;
  /** Newest first. */
  history(): Promise<FleetVersion[]>;
  /** How a version differs from the one before it. */
  changes(version: number): Promise<VersionChanges>;
  /** By default, the current version. */
  export(version?: number): Promise<FleetExport>;
  /** Drops a retired member from the status. It is refused for one that is connected. */
  forget(member: string): Promise<void>;
}

declare module '../config/api.js' {
  interface ConfigStatus {
    /** The id of the fleet's push that is on trial, which only the fleet can confirm. */
    fleetPush?: string;
  }
}
