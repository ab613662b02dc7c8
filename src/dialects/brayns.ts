// Brayns: JSON-RPC over WebSocket, with progress and cancelling. Its client fails every pending call
// on a frame that it does not know, so no event is ever pushed.
import { failed, isOutcome, type Outcome, succeeded } from '../protocol/call.js';
import { type ErrorObject, errorObject, hasProblem, ProblemCode, RPCErrorCode, reasonsOf } from '../protocol/errors.js';
import type { OpenRpcMethod, Schema } from '../protocol/openrpc.js';
import { TextError } from '../protocol/text.js';
import { isMap } from '../support/values.js';
import { VERSION } from '../support/version.js';
import { withCatalog } from './catalog.js';
import { ask, type Dialect, type Frame, type Link, parseOrError, type Respond } from './dialect.js';
import { errorText, notificationText, parseStrictly, replyText, typedId } from './json-rpc.js';

const CANCELLED = 20;

interface OwnMethod {
  description: string;
  params?: Schema;
  serve(link: Link, params: Record<string, unknown>, respond: Respond): void;
}

const OWN_METHODS: Record<string, OwnMethod> = {
  'get-version': {
    description: 'The version of sockctl',
    serve(_link, _params, respond) {
      const [major, minor, patch] = VERSION.split('.').map(Number);
      respond(succeeded({ major, minor, patch, revision: `sockctl-${VERSION}` }));
    },
  },
  registry: {
    description: 'The names of all methods',
    serve: (link, _params, respond) =>
      withCatalog(link, respond, (methods) => respond(succeeded(entrypoints(methods).map(({ title }) => title)))),
  },
  schema: {
    description: 'The description of one method',
    params: { type: 'object', required: ['endpoint'], properties: { endpoint: { type: 'string' } } },
    serve(link, { endpoint }, respond) {
      if (typeof endpoint !== 'string') return respond(invalid('params.endpoint must be the name of a method.'));
      withCatalog(link, respond, (methods) => {
        const found = entrypoints(methods).find(({ title }) => title === endpoint);
        respond(found ? succeeded(found) : failed(errorObject(RPCErrorCode.METHOD_NOT_FOUND)));
      });
    },
  },
  cancel: {
    description: 'Cancel a request of this connection',
    params: { type: 'object', required: ['id'], properties: { id: {} } },
    serve: (link, { id }, respond) =>
      ask(link, { method: 'rpc.cancel', params: { id }, id: 'cancel' }, (update) => {
        if (update.kind !== 'error') return respond(succeeded(null));
        respond(hasProblem(update.error, ProblemCode.NoSuchJob) ? invalid(...reasonsOf(update.error)) : update);
      }),
  },
};

export const brayns: Dialect = (link) => {
  const refuse = (error: ErrorObject, id = 'null'): void => link.send(errorText(translate(error), id));
  link.keep();
  return {
    refuse: (error) => refuse(error),
    event() {},
    receive(frame) {
      const parsed = parseOrError(() => parseStrictly(jsonPart(frame), link.limits));
      if ('code' in parsed) return refuse(parsed);
      const { jsonrpc, id: given, method, params } = isMap(parsed.message) ? parsed.message : ({} as never);
      const id = given === null ? undefined : typedId(given, parsed.ids?.[0]);
      if (jsonrpc !== '2.0' || typeof method !== 'string' || (id === undefined && given != null)) {
        return refuse(errorObject(RPCErrorCode.INVALID_REQUEST), id);
      }
      const respond: Respond = (outcome) => id !== undefined && link.send(replyText(outcome, id, translate));
      if (Object.hasOwn(OWN_METHODS, method)) {
        return OWN_METHODS[method]?.serve(link, isMap(params) ? params : {}, respond);
      }
      link.call({ method, params: params ?? undefined, id: id && String(given), loose: true }, (update) => {
        if (isOutcome(update)) return respond(update);
        if (update.kind !== 'progress' || id === undefined) return;
        const { operation, amount } = update.job;
        link.send(notificationText(method, `{"id":${id},${JSON.stringify({ operation, amount }).slice(1)}`));
      });
    },
  };
};

/** A binary message is the length of its JSON, the JSON, and then raw bytes, which no method of ours takes. */
function jsonPart(frame: Frame): Frame {
  if (!frame.binary) return frame;
  const start = frame.start + 4;
  if (start <= frame.end && start + frame.bytes.readUInt32LE(frame.start) === frame.end) return { ...frame, start };
  throw new TextError('A binary message must hold the length of its JSON, the JSON and nothing more');
}

function invalid(...reasons: string[]): Outcome {
  return failed(errorObject(RPCErrorCode.INVALID_PARAMS, reasons));
}

function translate(error: ErrorObject): object {
  if (hasProblem(error, ProblemCode.Cancelled)) return { code: CANCELLED, message: 'Task cancelled' };
  return { code: error.code, message: error.message, data: error.data && reasonsOf(error) };
}

function entrypoints(methods: OpenRpcMethod[]): { title: string }[] {
  const own = Object.entries(OWN_METHODS).map(([title, { description, params }]) => ({
    title,
    description,
    plugin: 'Core',
    async: false,
    params: params && simplify(params),
  }));
  const others = methods
    .filter(({ name }) => !Object.hasOwn(OWN_METHODS, name))
    .map((method) => ({
      title: method.name,
      description: method.description,
      plugin: method['x-provider'] === 'sockctl' ? 'Core' : method['x-provider'],
      async: method['x-job'],
      params: method['x-params'] && simplify(method['x-params']),
      returns: simplify(method.result.schema),
    }));
  return [...own, ...others];
}

/** Rewrites a schema in the part of JSON Schema that the client reads without raising. */
function simplify(schema: unknown): Schema {
  if (!isMap(schema)) return {};
  const { type, properties, items, additionalProperties, oneOf, anyOf, ...rest } = schema;
  const choices = Array.isArray(type) ? type.map((one) => ({ type: one })) : (oneOf ?? anyOf);
  const simple: Schema = rest;
  if (typeof type === 'string') simple.type = type;
  if (Array.isArray(choices)) simple.oneOf = choices.map(simplify);
  if (type === 'array') simple.items = simplify(items);
  if (additionalProperties === false) simple.additionalProperties = false;
  if (isMap(additionalProperties)) simple.additionalProperties = simplify(additionalProperties);
  if (isMap(properties)) {
    simple.properties = Object.fromEntries(Object.entries(properties).map(([key, one]) => [key, simplify(one)]));
  }
  return simple;
}
