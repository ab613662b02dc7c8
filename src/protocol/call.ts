// The seam between the two halves of the server. All that crosses it is plain data, so the half that
// knows sockets and formats can run on a thread of its own.
import { printable } from '../support/printable.js';
import { type ErrorObject, executionError, hasProblem, type Problem, ProblemCode } from './errors.js';
import type { HeldRole } from './roles.js';

/** The process at the other end of a Unix socket, as the kernel reports it. */
export interface Peer {
  uid: number;
  gid: number;
  groups: number[];
  pid: number;
}

export interface Caller {
  /** What the listener grants before any login. */
  roles: readonly HeldRole[];
  peer?: Peer;
  /** The remote address, on a port. */
  address?: string;
  /** It came by the private socket of one process of a shared service. */
  isPrivate?: boolean;
}

/** Who made a call, as the history and the audit log name them. */
export interface Who {
  name: string;
  uid?: number;
  gid?: number;
  pid?: number;
  address?: string;
  /** Who the caller says that they are. Nothing checks that. */
  claimed?: string;
}

const LONGEST_CLAIM = 100;

/** What a caller gave as its author, made fit to store and to print. */
export function claimOf(author: unknown): string | undefined {
  if (typeof author !== 'string') return undefined;
  const characters = [...printable(author.slice(0, 2 * LONGEST_CLAIM).replaceAll('\t', ' ')).trim()];
  return characters.slice(0, LONGEST_CLAIM).join('') || undefined;
}

export function nameOfWho({ name, claimed }: { name: string; claimed?: string | undefined }): string {
  return claimed ? `${name} (claims to be ${claimed})` : name;
}

export interface Call {
  method: string;
  params: unknown;
  /** The request's id as text. A notification has none. */
  id?: string | undefined;
  /** Who the request says that it comes from. */
  author?: string | undefined;
  /** It starts only when the ordered calls before it on its connection are done. */
  ordered?: boolean;
  /** Its dialect has one shape for all params, so they are to be reshaped to fit the method's schema. */
  loose?: boolean;
  /** Only silence marked its end, so its sender may not have finished it. */
  mayBeIncomplete?: boolean;
}

/**
 * How a call ended. A result is JSON text, made when the handler returns: that fixes its value
 * before the service can change it, and costs nothing to pass between threads.
 */
export type Outcome = { kind: 'result'; json: string } | { kind: 'error'; error: ErrorObject };

export interface Job {
  id: number;
  method: string;
  state: 'waiting' | 'running' | 'done' | 'failed' | 'cancelled';
  who: Who;
  /** From 0 to 1. */
  amount: number;
  operation: string;
  created: string;
  finished?: string;
  result?: unknown;
  error?: ErrorObject;
}

/** A call gets one outcome, last. A job says first that it is `accepted`, and then how it gets on. */
export type Update = Outcome | { kind: 'accepted' | 'progress'; job: Job };
export type Reply = (update: Update) => void;

export interface Event {
  sequence: number;
  topic: string;
  /** The event's data, as JSON text. */
  json: string;
}

/** Asked just before a handler runs, with its time limit. False means that the caller was already refused. */
export type StartGuard = (timeoutMs: number, isQueued: boolean) => boolean;

/** One connection's line to the methods. */
export interface Channel {
  call(call: Call, reply: Reply, mayStart?: StartGuard): void;
  close(): void;
}

export interface Service {
  open(caller: Caller, onEvent: (event: Event) => void): Channel;
}

export function isOutcome(update: Update): update is Outcome {
  return update.kind === 'result' || update.kind === 'error';
}

export function succeeded(value: unknown): Outcome {
  return { kind: 'result', json: JSON.stringify(value) };
}

export function failed(error: ErrorObject): Outcome {
  return { kind: 'error', error };
}

export function failedWith(problem: Problem): Outcome {
  return failed(executionError([problem]));
}

/** What changes in a job that has just ended so. */
export function jobEnding(outcome: Outcome, keepsResult = true): Partial<Job> {
  const finished = new Date().toISOString();
  if (outcome.kind === 'result') {
    return { state: 'done', amount: 1, finished, result: keepsResult ? JSON.parse(outcome.json) : undefined };
  }
  return {
    state: hasProblem(outcome.error, ProblemCode.Cancelled) ? 'cancelled' : 'failed',
    finished,
    error: outcome.error,
  };
}
