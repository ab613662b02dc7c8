// The default dialect: Traffic Server's JSON-RPC, in JSON or YAML. docs/reference/protocol.md has its rules.
import { claimOf, type Event, isOutcome, type Update } from '../protocol/call.js';
import { type ErrorObject, errorObject, RPCErrorCode } from '../protocol/errors.js';
import { type Parsed, readNearlyJsonRequest } from '../protocol/json.js';
import { decodeUtf8 } from '../protocol/text.js';
import { readYaml } from '../protocol/yaml-reader.js';
import { writeYaml } from '../protocol/yaml-writer.js';
import { isMap } from '../support/values.js';
import { type Conversation, type Dialect, type Format, type Frame, type Link, parseOrError } from './dialect.js';
import { type Answer, batchError, errorText, eventText, progressText, replyText, serveBatch } from './json-rpc.js';
import { ReplyOrder, type ReplySlot } from './reply-order.js';

export const trafficServer: Dialect = (link) => new TrafficServerConversation(link);

class TrafficServerConversation implements Conversation {
  readonly #order: ReplyOrder;
  #inSession = false;
  #eventFormat: Format = 'json';

  constructor(private readonly link: Link) {
    this.#order = new ReplyOrder(link);
  }

  receive(frame: Frame): void {
    const { format, mayBeIncomplete = false } = frame;
    const slot = this.#order.reserve();
    const answer: Answer = (reply) => this.#order.fill(slot, reply && inFormat(reply, format));
    const parsed = parseOrError(() => this.#parse(frame));
    if ('code' in parsed) {
      answer(errorWithoutId(parsed));
      return;
    }
    const { message, ids } = parsed;
    const context = { slot, format, mayBeIncomplete };
    if (!Array.isArray(message)) {
      this.#serve(message, ids?.[0], context, answer);
      return;
    }
    const error = batchError(message, this.link.limits);
    if (error) answer(errorWithoutId(error));
    else
      serveBatch(message, this.link.limits, (entry, at, done) => this.#serve(entry, ids?.[at], context, done), answer);
  }

  refuse(error: ErrorObject, format: Format): void {
    this.#announce(errorWithoutId(error), format);
  }

  event(event: Event): void {
    this.link.send(inFormat(eventText(event), this.#eventFormat));
  }

  #parse({ bytes, start, end, format, skippedLines = 0 }: Frame): Parsed {
    const { limits } = this.link;
    const text = decodeUtf8(bytes, start, end);
    if (format === 'json') return readNearlyJsonRequest(text, limits);
    // With the skipped lines back in place, a problem is reported on the line where its sender sees it.
    return { message: readYaml('\n'.repeat(skippedLines) + text, { limits })[0], ids: undefined };
  }

  #serve(request: unknown, writtenId: string | undefined, context: RequestContext, answer: Answer): void {
    const checked = check(request, writtenId);
    const idText =
      checked.id === undefined ? 'null' : writtenId?.startsWith('"') ? writtenId : JSON.stringify(checked.id);
    if ('code' in checked) {
      answer(errorText(errorObject(checked.code), idText), idText);
      return;
    }
    const { id, method, params } = checked;
    if (method === 'rpc.session' || method === 'rpc.subscribe') {
      this.#inSession = true;
      this.link.keep();
      if (method === 'rpc.subscribe') this.#eventFormat = context.format;
    }
    const author = claimOf((request as { author?: unknown }).author);
    const call = { method, params, id, author, ordered: true, mayBeIncomplete: context.mayBeIncomplete };
    this.link.call(call, (update: Update) => {
      if (isOutcome(update)) {
        answer(id === undefined ? undefined : replyText(update, idText), idText);
        return;
      }
      this.#order.skip(context.slot);
      if (this.#inSession && id !== undefined) this.#announce(progressText(idText, update.job), context.format);
    });
  }

  #announce(json: string, format: Format): void {
    this.#order.fill(this.#order.reserve(), inFormat(json, format));
  }
}

/** The frame that a request came in. */
interface RequestContext {
  slot: ReplySlot;
  format: Format;
  mayBeIncomplete: boolean;
}

type Checked = { id?: string | undefined } & ({ code: RPCErrorCode } | { method: string; params: unknown });

/** Checks the fields in Traffic Server's order: id, version, method, params. */
function check(request: unknown, writtenId: string | undefined): Checked {
  if (!isMap(request)) return { code: RPCErrorCode.INVALID_REQUEST };
  const { id: given, jsonrpc, method, params } = request;
  if (given === null) return { code: RPCErrorCode.NullId };
  if (given === '') return { code: RPCErrorCode.EmptyId };
  if (typeof given === 'object' || typeof given === 'boolean') return { code: RPCErrorCode.InvalidIdType };
  const id = typeof given === 'number' ? (writtenId ?? String(given)) : (given as string | undefined);
  if (jsonrpc === undefined) {
    return { id, code: Object.keys(request).length > 0 ? RPCErrorCode.MissingVersion : RPCErrorCode.INVALID_REQUEST };
  }
  if (typeof jsonrpc !== 'string') return { id, code: RPCErrorCode.InvalidVersionType };
  if (jsonrpc !== '2.0') return { id, code: RPCErrorCode.InvalidVersion };
  if (method === undefined) return { id, code: RPCErrorCode.MissingMethod };
  if (typeof method !== 'string') return { id, code: RPCErrorCode.InvalidMethodType };
  if (params !== undefined && typeof params !== 'object') return { id, code: RPCErrorCode.InvalidParamType };
  return { id, method, params: params ?? undefined };
}

/** A parse error has no id, where other errors without one have null. */
function errorWithoutId(error: ErrorObject): string {
  return errorText(error, error.code === RPCErrorCode.PARSE_ERROR ? undefined : 'null');
}

function inFormat(json: string, format: Format): string {
  return format === 'json' ? `${json}\n` : `${writeYaml(JSON.parse(json))}...\n`;
}
