// What the dialects of JSON-RPC 2.0 share: the text of its messages, and batches.
import type { Event, Job, Outcome } from '../protocol/call.js';
import { type ErrorObject, errorObject, executionError, ProblemCode, RPCErrorCode } from '../protocol/errors.js';
import { idsAsWritten, type Parsed, readJson } from '../protocol/json.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import { decodeUtf8 } from '../protocol/text.js';
import type { Frame } from './dialect.js';

/** @param id the id as JSON text, or undefined to leave the field out */
export function errorText(error: object, id: string | undefined): string {
  return `{"jsonrpc":"2.0","error":${JSON.stringify(error)}${id === undefined ? '' : `,"id":${id}`}}`;
}

export function replyText(outcome: Outcome, id: string, translate?: (error: ErrorObject) => object): string {
  if (outcome.kind === 'result') return `{"jsonrpc":"2.0","result":${outcome.json},"id":${id}}`;
  return errorText(translate ? translate(outcome.error) : outcome.error, id);
}

export function notificationText(method: string, params: string): string {
  return `{"jsonrpc":"2.0","method":${JSON.stringify(method)},"params":${params}}`;
}

export function eventText({ sequence, topic, json }: Event): string {
  return notificationText('rpc.event', `{"sequence":${sequence},"topic":${JSON.stringify(topic)},"data":${json}}`);
}

export function progressText(id: string, { id: job, amount, operation }: Job): string {
  return notificationText('rpc.progress', `{"id":${id},${JSON.stringify({ job, amount, operation }).slice(1)}`);
}

/** @throws TextError */
export function parseStrictly({ bytes, start, end }: Frame, limits: Limits): Parsed {
  const text = decodeUtf8(bytes, start, end);
  const message = readJson(text, limits);
  return { message, ids: idsAsWritten(text) };
}

/** An id that keeps its type, as JSON text. Undefined if it is of no type that an id may have. */
export function typedId(id: unknown, written: string | undefined): string | undefined {
  if (typeof id === 'number') return written ?? String(id);
  return typeof id === 'string' || id === null ? (written ?? JSON.stringify(id)) : undefined;
}

export function batchError(batch: unknown[], limits: Limits): ErrorObject | undefined {
  if (batch.length === 0) return errorObject(RPCErrorCode.INVALID_REQUEST);
  if (batch.length <= limits.maxBatchLength) return undefined;
  return errorObject(RPCErrorCode.INVALID_REQUEST, `The batch is longer than ${nameLimit(limits, 'maxBatchLength')}.`);
}

/** Takes the reply to one request, if it has one. `id` is JSON text. */
export type Answer = (reply?: string, id?: string) => void;

/**
 * Serves each entry of a batch, and answers with the list of their replies.
 *
 * @param translate puts an error in the dialect's own terms
 */
export function serveBatch(
  batch: unknown[],
  limits: Limits,
  serve: (entry: unknown, position: number, answer: Answer) => void,
  answer: Answer,
  translate: (error: ErrorObject) => object = (error) => error,
): void {
  const replies = new Array<string | undefined>(batch.length);
  let waiting = batch.length;
  let size = 0;
  const tooLong = (id = 'null'): string => {
    const message = `The call ran, but the batch's replies are past ${nameLimit(limits, 'maxReplyBytes')}.`;
    return errorText(translate(executionError([{ code: ProblemCode.Busy, message }])), id);
  };
  batch.forEach((entry, position) => {
    serve(entry, position, (reply, id) => {
      size += reply?.length ?? 0;
      replies[position] = reply !== undefined && size > limits.maxReplyBytes ? tooLong(id) : reply;
      if (--waiting > 0) return;
      const sent = replies.filter((text) => text !== undefined);
      answer(sent.length > 0 ? `[${sent.join(',')}]` : undefined);
    });
  });
}
