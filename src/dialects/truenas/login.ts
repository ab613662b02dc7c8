import { failed, type Outcome, succeeded } from '../../protocol/call.js';
import { errorObject, hasProblem, ProblemCode, RPCErrorCode } from '../../protocol/errors.js';
import { isMap } from '../../support/values.js';

interface Login {
  credentials: object;
  /** A wrong password is a result, not an error. */
  answer(accepted: boolean): unknown;
}

/** Turns one of the TrueNAS login methods into `rpc.login`. Undefined if `method` is none of them. */
export function loginFor(method: string, [first, second]: unknown[]): Login | Outcome | undefined {
  if (method === 'auth.mechanism_choices') return succeeded(['PASSWORD_PLAIN', 'API_KEY_PLAIN']);
  if (method === 'auth.login') return { credentials: { username: first, password: second }, answer: Boolean };
  if (method === 'auth.login_with_api_key') return { credentials: { token: first }, answer: Boolean };
  if (method !== 'auth.login_ex') return undefined;
  const { mechanism, username, password, api_key: token } = isMap(first) ? first : ({} as Record<string, unknown>);
  const answer = (accepted: boolean): object => ({ response_type: accepted ? 'SUCCESS' : 'AUTH_ERR' });
  if (mechanism === 'PASSWORD_PLAIN') return { credentials: { username, password }, answer };
  if (mechanism === 'API_KEY_PLAIN') return { credentials: { token }, answer };
  const reason = 'params.mechanism must be PASSWORD_PLAIN or API_KEY_PLAIN. Give midclt --plain to send a key.';
  return failed(errorObject(RPCErrorCode.INVALID_PARAMS, reason));
}

export function loginOutcome(login: Login, outcome: Outcome): Outcome {
  if (outcome.kind === 'error' && !hasProblem(outcome.error, ProblemCode.LoginFailed)) return outcome;
  return succeeded(login.answer(outcome.kind === 'result'));
}
