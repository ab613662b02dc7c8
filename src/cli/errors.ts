// Puts what went wrong into words that say what to do next, and picks the exit code.
import { ConnectionError, RpcError, TimeoutError } from '../client/errors.js';
import { type ErrorObject, hasProblem, ProblemCode, RPCErrorCode } from '../protocol/errors.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { EXIT, ExitError } from './exit.js';
import { whatIsRunning } from './server/services.js';

const WORTH_RETRYING: number[] = [ProblemCode.Busy, ProblemCode.NotResponding];

export function explain(error: unknown): ExitError {
  if (error instanceof ExitError) return error;
  if (error instanceof RpcError) return explainRpcError(error);
  return new ExitError(EXIT.failed, [messageOf(error), adviceOn(error)].filter(Boolean).join('\n'));
}

function adviceOn(error: unknown): string | undefined {
  if (error instanceof TimeoutError) return 'To wait longer, raise --read-timeout-ms.';
  const code = error instanceof ConnectionError ? codeOf(error.cause) : undefined;
  if (code === 'EACCES') return "Run this as the server's user, or ask for an access rule.";
  if (code !== 'ENOENT' && code !== 'ECONNREFUSED') return undefined;
  return `Start the service or "sockctl serve", or name its socket with --socket or SOCKCTL_SOCKET.${whatIsRunning()}`;
}

function explainRpcError({ method, code, message, data }: RpcError): ExitError {
  if (code === RPCErrorCode.METHOD_NOT_FOUND) {
    return new ExitError(EXIT.failed, `This server has no method ${method}. "sockctl rpc get-api" lists those it has.`);
  }
  const problems = data.length > 0 ? data : [{ code, message }];
  if (problems.some((problem) => problem.message.startsWith('params.bake_seconds is not known')))
    return new ExitError(EXIT.failed, 'This server is too old for --bake, so nothing was changed.');
  const exit = problems.every((problem) => WORTH_RETRYING.includes(problem.code)) ? EXIT.tryAgain : EXIT.failed;
  return new ExitError(exit, problems.map((problem) => `${problem.message} [${problem.code}]`).join('\n'));
}

export function isMethodNotFound(error: unknown): boolean {
  return error instanceof RpcError && error.code === RPCErrorCode.METHOD_NOT_FOUND;
}

export function isBusyOrStuck(error: ErrorObject): boolean {
  return WORTH_RETRYING.some((code) => hasProblem(error, code));
}
