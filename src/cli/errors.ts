// Puts what went wrong into words that say what to do next, and picks the exit code.
import { ConnectionError, RpcError, TimeoutError } from '../client/errors.js';
import { ProblemCode, RPCErrorCode } from '../protocol/errors.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { EXIT, Exit } from './command.js';
import { whatIsRunning } from './services.js';

const WORTH_RETRYING: number[] = [ProblemCode.Busy, ProblemCode.NotResponding];

export function explain(error: unknown): Exit {
  if (error instanceof Exit) return error;
  if (error instanceof RpcError) return explainRpcError(error);
  return new Exit(EXIT.failed, [messageOf(error), adviceOn(error)].filter(Boolean).join('\n'));
}

function adviceOn(error: unknown): string | undefined {
  if (error instanceof TimeoutError) return 'To wait longer, raise --read-timeout-ms.';
  const code = error instanceof ConnectionError ? codeOf(error.cause) : undefined;
  if (code === 'EACCES') return "Run this as the server's user, or ask for an access rule.";
  if (code !== 'ENOENT' && code !== 'ECONNREFUSED') return undefined;
  return `Start the service or "sockctl serve", or name its socket with --socket or SOCKCTL_SOCKET.${whatIsRunning()}`;
}

function explainRpcError({ method, code, message, data }: RpcError): Exit {
  if (code === RPCErrorCode.METHOD_NOT_FOUND) {
    return new Exit(EXIT.failed, `This server has no method ${method}. "sockctl rpc get-api" lists those it has.`);
  }
  const problems = data.length > 0 ? data : [{ code, message }];
  const exit = problems.every((problem) => WORTH_RETRYING.includes(problem.code)) ? EXIT.tryAgain : EXIT.failed;
  return new Exit(exit, problems.map((problem) => `${problem.message} [${problem.code}]`).join('\n'));
}
