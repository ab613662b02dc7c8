// Plain JSON-RPC 2.0, to the letter of its specification.
import { claimOf, isOutcome } from '../protocol/call.js';
import { type ErrorObject, errorObject, RPCErrorCode } from '../protocol/errors.js';
import { isMap } from '../support/values.js';
import { type Dialect, type Link, parseOrError } from './dialect.js';
import {
  type Answer,
  batchError,
  errorText,
  eventText,
  parseStrictly,
  progressText,
  replyText,
  serveBatch,
  typedId,
} from './json-rpc.js';

/** Our own codes move into the range that the specification leaves to servers. */
const SERVER_CODES: Record<number, number> = {
  [RPCErrorCode.ExecutionError]: -32000,
  [RPCErrorCode.Unauthorized]: -32001,
};

function standard(error: ErrorObject): ErrorObject {
  return { ...error, code: SERVER_CODES[error.code] ?? error.code };
}

export const jsonrpc2: Dialect = (link) => {
  const send: Answer = (text) => text !== undefined && link.send(`${text}\n`);
  const refuse = (error: ErrorObject): void => send(errorText(standard(error), 'null'));
  const serve = server(link, send);
  link.keep();
  return {
    refuse,
    event: (event) => send(eventText(event)),
    receive(frame) {
      const parsed = parseOrError(() => parseStrictly(frame, link.limits));
      if ('code' in parsed) return refuse(parsed);
      const { message, ids } = parsed;
      const error = Array.isArray(message) && batchError(message, link.limits);
      if (error) refuse(error);
      else if (!Array.isArray(message)) serve(message, ids?.[0], false, send);
      else serveBatch(message, link.limits, (entry, at, done) => serve(entry, ids?.[at], true, done), send, standard);
    },
  };
};

type Serve = (request: unknown, writtenId: string | undefined, ordered: boolean, answer: Answer) => void;

function server(link: Link, send: Answer): Serve {
  // A plain client may not expect notifications, so progress goes only to one that called `rpc.session`.
  let inSession = false;
  return (request, writtenId, ordered, answer) => {
    const { jsonrpc, id: given, method, params, author } = isMap(request) ? request : ({} as Record<string, unknown>);
    const id = typedId(given, writtenId);
    const isValidId = given === undefined || id !== undefined;
    const areValidParams = params === undefined || typeof params === 'object';
    if (jsonrpc !== '2.0' || typeof method !== 'string' || !isValidId || !areValidParams) {
      answer(errorText(errorObject(RPCErrorCode.INVALID_REQUEST), id ?? 'null'), id);
      return;
    }
    if (method === 'rpc.session') inSession = true;
    const call = { method, params: params ?? undefined, id: id && String(given), author: claimOf(author), ordered };
    link.call(call, (update) => {
      if (isOutcome(update)) answer(id && replyText(update, id, standard), id);
      else if (inSession && id) send(progressText(id, update.job));
    });
  };
}
