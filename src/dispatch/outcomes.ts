import { failed, failedWith, type Outcome } from '../protocol/call.js';
import { ExecutionError, errorObject, executionError, ProblemCode, RPCErrorCode } from '../protocol/errors.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import { maskedError } from '../support/masked-error.js';
import { maskSecrets } from '../support/secrets.js';
import { isError, messageOf, readable } from '../support/thrown.js';
import { JsonText } from './declare.js';
import type { Task } from './task.js';

const SUCCESS: Outcome = { kind: 'result', json: '"success"' };

/** Turns what a handler returned or threw into what its caller is told. */
export class Outcomes {
  constructor(
    private readonly limits: Limits,
    private readonly log: Logger,
    /** Masks the values of secret records in a text. */
    private readonly scrub: (text: string) => string,
  ) {}

  ofResult(result: unknown, task: Task): Outcome {
    const { method } = task.call;
    if (result === undefined) return SUCCESS;
    let json: string | undefined;
    try {
      if (isError(result)) return this.ofError(result, task);
      json = result instanceof JsonText ? result.json : JSON.stringify(result);
    } catch (error) {
      return this.#unsendable(method, `cannot be written as JSON: ${messageOf(error).split('\n')[0]}`);
    }
    if (json === undefined) return this.#unsendable(method, `is a ${typeof result}, which JSON lacks`);
    const { maxReplyBytes } = this.limits;
    // A character takes three bytes at most, so nearly every reply is spared the count.
    if (json.length * 3 <= maxReplyBytes || Buffer.byteLength(json) <= maxReplyBytes) return { kind: 'result', json };
    return this.#unsendable(method, `is longer than ${nameLimit(this.limits, 'maxReplyBytes')}`);
  }

  ofError(thrown: unknown, task: Task): Outcome {
    const error = readable(thrown);
    const scrub = (text: string): string => maskSecrets(this.scrub(text), task.secrets ?? []);
    const { method } = task.call;
    if (error instanceof ExecutionError) {
      // It is an answer and no bug, but what led to it is told to nobody else.
      if (error.cause !== undefined) this.log.warn({ method, err: maskedError(error, scrub) }, 'A handler failed');
      return failed(executionError(error.problems.map(({ code, message }) => ({ code, message: scrub(message) }))));
    }
    const message = scrub(messageOf(error));
    // A handler that was told to stop is right to throw an abort. Anything else went wrong in its clean-up.
    if (!task.isSettled || (error as Error | undefined)?.name !== 'AbortError') {
      const err = maskedError(error, scrub);
      this.log.error({ method, err, error: message, stack: err.stack || undefined }, 'A handler threw');
    }
    return failedWith({ code: ProblemCode.Unexpected, message: `${method} failed: ${message}` });
  }

  #unsendable(method: string, why: string): Outcome {
    const message = `${method} ran, but its result ${why}.`;
    this.log.error({ method }, message);
    return failed(errorObject(RPCErrorCode.INTERNAL_ERROR, message));
  }
}
