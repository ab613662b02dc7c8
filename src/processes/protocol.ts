// What a leader and its followers tell each other.
import type { StatusProblem } from '../problems/problems.js';
import type { Who } from '../protocol/call.js';
import type { Limits } from '../protocol/limits.js';
import type { Declaration } from '../records/records.js';

/** Old and new releases run side by side during a deploy, so messages may be added and never changed. */
export const PROTOCOL_VERSION = 1;

/** A follower's first request, which it makes again whenever it is told that it is behind. */
export interface Join {
  protocol: number;
  pid: number;
  socket: string;
  /** Tells the state folder, whatever path leads to it. */
  stateFolder: string;
  declared: Declaration[];
  /** Given by a process that is starting, whose records file and templates are then committed. */
  start?: { recordsFile: string | undefined } | undefined;
}

/** What the leader's status shows of a follower. */
export interface FollowerStatus {
  problems: string[];
  restartRequired: string[];
  /** The same `problems` as data. Earlier releases send none. */
  details?: StatusProblem[];
}

export interface OperationCall {
  name: string;
  args: unknown[];
  who?: Who | undefined;
}

/** How long a follower may be silent before the leader goes on without it. */
export function silenceTimeoutOf({ unresponsiveMs }: Limits): number {
  return Math.min(1000, unresponsiveMs);
}

/** A call that no leader has begun, and that can safely be made again. */
export class NotStartedError extends Error {}

/** How often a process looks for a leader while there is none. */
export const RETRY_MS = 20;
/** How long a process waits for a leader to appear. If the lock is held for longer, another server holds it. */
export const LEADERLESS_MS = 3000;
