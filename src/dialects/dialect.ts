// A dialect translates one wire protocol to calls and back. It holds no logic for jobs, events, users or access.

import { type Call, type Event, isOutcome, type Outcome, type Reply } from '../protocol/call.js';
import { type ErrorObject, errorObject, RPCErrorCode } from '../protocol/errors.js';
import type { Parsed } from '../protocol/json.js';
import type { Limits } from '../protocol/limits.js';
import { TextError } from '../protocol/text.js';
import { LoadError } from '../support/load.js';

export const DIALECT_NAMES = ['traffic-server', 'jsonrpc2', 'truenas', 'brayns', 'nymea'] as const;
export type DialectName = (typeof DIALECT_NAMES)[number];

export type Format = 'json' | 'yaml';

/** The bytes of one message, from `start` to `end`. */
export interface Frame {
  bytes: Buffer;
  start: number;
  end: number;
  format: Format;
  /** Blank lines and comments that came before it and were dropped. */
  skippedLines?: number;
  /** A WebSocket binary message. */
  binary?: boolean;
  /** Only silence ended it. */
  mayBeIncomplete?: boolean;
}

/** A connection, as a dialect uses it. */
export interface Link {
  readonly limits: Limits;
  /** Whether the listener grants this connection anything without a login. */
  readonly hasRole: boolean;
  /** It has neither such a role nor a login. */
  readonly isUnauthenticated: boolean;
  readonly pushButton: boolean;
  call(call: Call, reply: Reply): void;
  send(message: string): void;
  /** Keeps the connection open between requests. */
  keep(): void;
}

/** A dialect's side of one connection. */
export interface Conversation {
  receive(frame: Frame): void;
  /** Tells the client of an error that belongs to no request. The connection closes after it. */
  refuse(error: ErrorObject, format: Format): void;
  event(event: Event): void;
}

export type Dialect = (link: Link) => Conversation;

export type Respond = (outcome: Outcome) => void;

/** Makes a call, and passes on nothing but its outcome. */
export function ask(link: Link, call: Call, respond: Respond): void {
  link.call(call, (update) => isOutcome(update) && respond(update));
}

/** Gives the error for text that cannot be read. Anything else that `parse` throws is a bug, and is thrown on. */
export function parseOrError(parse: () => Parsed): Parsed | ErrorObject {
  try {
    return parse();
  } catch (error) {
    if (error instanceof LoadError) return errorObject(RPCErrorCode.INTERNAL_ERROR, error.message);
    if (!(error instanceof TextError)) throw error;
    return errorObject(error.overLimit ? RPCErrorCode.INVALID_REQUEST : RPCErrorCode.PARSE_ERROR, error.message);
  }
}
