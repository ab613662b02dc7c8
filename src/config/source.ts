import type { ValueType } from '../records/definition.js';
import type { CommitResult } from './api.js';
import type { Candidate } from './commit/candidate.js';
import type { Origin } from './commit/pipeline.js';
import type { VersionOptions } from './versions.js';

/** A program may not be running yet, so a failed `apply` or `verify` is reported and undoes nothing. */
export const AT_START: VersionOptions = { noUndoFrom: 'apply', occasion: 'At start-up' };

export interface ReloadOptions extends Pick<VersionOptions, 'dryRun' | 'trial' | 'comment' | 'bake' | 'restart'> {
  force: boolean;
}

/** Decides what the records file and the templates on disk mean. Each method that commits is called in its turn. */
export interface Source {
  /** What the start is going to give a record that is about to be declared, if anything. Null is the default. */
  upcoming(valueType: ValueType): unknown;
  /** Throws for whatever would stop a start, and touches nothing. Gives what the start would commit. */
  check(): Candidate;
  /** Commits what is new, and brings every file in line. False if the service is to start on the stored state. */
  start(): Promise<boolean>;
  /** Does that for another process that starts, with its records file. */
  startFor(recordsFile: string | undefined): Promise<void>;
  reload(options: ReloadOptions, origin: Origin): Promise<CommitResult>;
}
