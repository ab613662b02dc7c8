// Our errors and jobs in the shapes that the TrueNAS client reads.
import type { Job } from '../../protocol/call.js';
import { type ErrorObject, hasProblem, ProblemCode, RPCErrorCode, reasonsOf } from '../../protocol/errors.js';

export const TOO_MANY_CALLS = -32000;
const CALL_FAILED = -32001;
const ERRNO = { EAGAIN: 11, EACCES: 13, EFAULT: 14, EINVAL: 22, ETIMEDOUT: 110, ENOTAUTHENTICATED: 207 };

/** The client takes an error for a success unless it knows the code and finds every field of `data`. */
export function toError(error: ErrorObject, hasRole: boolean): object {
  const data = errorData(error, hasRole);
  // Its login falls back to older methods on exactly these words.
  if (error.code === RPCErrorCode.METHOD_NOT_FOUND) return { code: error.code, message: 'Method does not exist' };
  if (error.code < 0) return { code: error.code, message: error.message, data };
  return { code: CALL_FAILED, message: 'Method call error', data };
}

export function errorData(error: ErrorObject, hasRole: boolean): object {
  const reasons = reasonsOf(error);
  const errname = errnoName(error, hasRole);
  const extra = reasons.map((reason) => [/^params\S*/.exec(reason)?.[0] ?? 'params', reason, ERRNO[errname]]);
  return {
    error: ERRNO[errname],
    errname,
    reason: reasons.join('\n'),
    trace: null,
    extra: error.code === RPCErrorCode.INVALID_PARAMS ? extra : null,
  };
}

function errnoName(error: ErrorObject, hasRole: boolean): keyof typeof ERRNO {
  if (error.code === RPCErrorCode.Unauthorized) return hasRole ? 'EACCES' : 'ENOTAUTHENTICATED';
  if (hasProblem(error, ProblemCode.TimedOut)) return 'ETIMEDOUT';
  if (error.code === TOO_MANY_CALLS || hasProblem(error, ProblemCode.Busy)) return 'EAGAIN';
  return hasProblem(error, ProblemCode.Unexpected) ? 'EFAULT' : 'EINVAL';
}

const STATES = { waiting: 'WAITING', running: 'RUNNING', done: 'SUCCESS', failed: 'FAILED', cancelled: 'ABORTED' };

export function jobFields(job: Job): Record<string, unknown> {
  const reason = job.error ? reasonsOf(job.error).join('\n') : null;
  return {
    id: job.id,
    message_ids: [],
    method: job.method,
    abortable: true,
    state: STATES[job.state],
    progress: { percent: Math.round(job.amount * 100), description: job.operation },
    result: job.result ?? null,
    error: reason,
    exception: reason,
    exc_info: reason === null ? null : { type: 'CallError', repr: reason, extra: null },
    time_started: { $date: Date.parse(job.created) },
    time_finished: job.finished ? { $date: Date.parse(job.finished) } : null,
  };
}
