import { type ErrorObject, type Problem, reasonsOf } from '../protocol/errors.js';

/** The server answered with an error. */
export class RpcError extends Error {
  override readonly name = 'RpcError';
  /** One of `RPCErrorCode`. */
  readonly code: number;
  /** Each problem, with its own code and message. */
  readonly data: Problem[];
  readonly #error: ErrorObject;

  constructor(
    readonly method: string,
    error: ErrorObject,
  ) {
    super(`${method}: ${reasonsOf(error).join(' ')}`);
    this.code = error.code;
    this.data = Array.isArray(error.data) ? error.data : [];
    this.#error = error;
  }

  /** The `error` of the reply, as it came. */
  toJSON(): ErrorObject {
    return this.#error;
  }
}

/** The server could not be reached, or the connection was lost before its reply was whole. */
export class ConnectionError extends Error {
  override readonly name = 'ConnectionError';
}

/** No reply came in time. The call may still take effect. */
export class TimeoutError extends Error {
  override readonly name = 'TimeoutError';
}
