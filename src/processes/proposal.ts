import type { DrainTarget, HostMarks } from '../config/commit/candidate.js';
import type { Value } from '../support/values.js';

/** The part of a candidate that every process takes. Values are as they would be stored, for each to check anew. */
export interface Proposal {
  records: Map<string, Value | null>;
  hosts: ReadonlyMap<string, HostMarks> | undefined;
  drain: DrainTarget | undefined;
}

/** A follower's part in one commit. Each call resolves once the follower has done that, and rejects if it refuses. */
export interface RemoteCommit {
  /** Tells whether any hook has to run. */
  prepare(proposal: Proposal): Promise<{ hasHooks: boolean; restartRequired: string[] }>;
  install(): Promise<void>;
  apply(): Promise<void>;
  publish(): Promise<void>;
  undo(): Promise<void>;
}
