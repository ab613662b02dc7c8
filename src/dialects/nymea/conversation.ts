// nymea: one JSON object a line, with a status in each reply and a token in each request.
import { createHash } from 'node:crypto';
import { hostname } from 'node:os';
import { type Event, failed, type Outcome, succeeded } from '../../protocol/call.js';
import {
  type ErrorObject,
  errorObject,
  hasProblem,
  ProblemCode,
  RPCErrorCode,
  reasonsOf,
} from '../../protocol/errors.js';
import { isMap } from '../../support/values.js';
import { VERSION } from '../../support/version.js';
import { withCatalog } from '../catalog.js';
import { ask, type Conversation, type Dialect, type Frame, type Link, parseOrError, type Respond } from '../dialect.js';
import { parseStrictly } from '../json-rpc.js';
import { byNymeaName, introspect, notificationName, OWN_METHODS, type OwnMethod, paramsProblem } from './api.js';

const VERSIONS = { version: VERSION, 'protocol version': '9.0' };
const NO_ID = '-1';
/** nymea-cli 1.9.2 crashes when two messages arrive in one read. */
const GAP_MS = 200;

type Params = Record<string, unknown>;

export const nymea: Dialect = (link) => new NymeaConversation(link);

class NymeaConversation implements Conversation {
  /** The token that the calls made so far on this connection run under. */
  #token: unknown;
  #locale = 'en_US';
  #lastNotification = 0;
  #methodNames = new Map<string, string>();

  constructor(private readonly link: Link) {
    link.keep();
  }

  receive(frame: Frame): void {
    const parsed = parseOrError(() => parseStrictly(frame, this.link.limits));
    if ('code' in parsed) {
      this.refuse(parsed);
      return;
    }
    const { message, ids } = parsed;
    const { id, method, params = {}, token } = isMap(message) ? message : ({} as Params);
    const respond: Respond = (outcome) => this.#reply(Number.isInteger(id) ? (ids?.[0] ?? String(id)) : NO_ID, outcome);
    if (!Number.isInteger(id) || typeof method !== 'string' || !isMap(params)) {
      const reason = 'A request needs an integer id and a method, and its params must be an object.';
      respond(failed(errorObject(RPCErrorCode.INVALID_REQUEST, reason)));
      return;
    }
    this.#useToken(token || undefined);
    if (!Object.hasOwn(OWN_METHODS, method)) {
      this.#forward(method, params, token, respond);
      return;
    }
    const problem = paramsProblem(method as OwnMethod, params);
    if (problem) respond(failed(errorObject(RPCErrorCode.INVALID_PARAMS, problem)));
    else this.#own[method as OwnMethod](params, respond);
  }

  refuse(error: ErrorObject): void {
    this.#reply(NO_ID, failed(error));
  }

  event({ topic, json }: Event): void {
    this.#notify(notificationName(topic), asObject(json));
  }

  readonly #own: Record<OwnMethod, (params: Params, respond: Respond) => void> = {
    'JSONRPC.Hello': ({ locale }, respond) => {
      if (typeof locale === 'string') this.#locale = locale;
      const sentToken = this.#token !== undefined;
      this.#ask('rpc.whoami', {}, respond, ({ who, logged_in, setup_required }) => ({
        server: 'sockctl',
        name: hostname(),
        ...VERSIONS,
        uuid: uuidOf(hostname()),
        locale: this.#locale,
        language: this.#locale,
        authenticationRequired: !this.link.hasRole,
        initialSetupRequired: !this.link.hasRole && setup_required,
        pushButtonAuthAvailable: this.link.pushButton,
        ...(sentToken && { authenticated: logged_in, username: logged_in ? (who as Params).name : undefined }),
      }));
    },
    'JSONRPC.Version': (_params, respond) => respond(succeeded(VERSIONS)),
    'JSONRPC.Introspect': (_params, respond) => {
      // A client that has not logged in may still learn how to.
      const withoutLogin = (): void => respond(succeeded(introspect([])));
      withCatalog(this.link, withoutLogin, (methods) => respond(succeeded(introspect(methods))));
    },
    'JSONRPC.KeepAlive': ({ sessionId }, respond) => respond(succeeded({ success: true, sessionId })),
    'JSONRPC.SetNotificationStatus': ({ enabled, namespaces }, respond) => {
      const on = enabled ?? (Array.isArray(namespaces) && namespaces.includes('Admin'));
      const status = (): object => ({ enabled: on, namespaces: on ? ['Admin'] : [] });
      this.#ask(on ? 'rpc.subscribe' : 'rpc.unsubscribe', { topics: ['*'] }, respond, status);
    },
    'JSONRPC.CreateUser': ({ username, password }, respond) => {
      const answer: Respond = (outcome) => respond(userError(outcome));
      this.#send('rpc.request_access', { username, password }, (outcome) => {
        if (outcome.kind === 'error') answer(outcome);
        else this.#send('rpc.await_access', JSON.parse(outcome.json), answer, false);
      });
    },
    'JSONRPC.Authenticate': ({ username, password, deviceName }, respond) => {
      const refused: Respond = (outcome) =>
        respond(failsWith(outcome, ProblemCode.LoginFailed) ? succeeded({ success: false }) : outcome);
      this.#ask('rpc.login', { username, password, device: deviceName }, refused, ({ token }) => {
        this.#token = token;
        return { success: true, token, username };
      });
    },
    'JSONRPC.RequestPushButtonAuth': ({ deviceName }, respond) =>
      this.#ask('rpc.request_access', { device: deviceName }, respond, ({ request }) => {
        this.#send('rpc.await_access', { request }, (outcome) => this.#buttonPushed(request, outcome), false);
        return { success: true, transactionId: request };
      }),
    'JSONRPC.RemoveToken': ({ tokenId }, respond) =>
      this.#send('rpc.revoke', { id: tokenId }, (outcome) => respond(userError(outcome))),
  };

  #buttonPushed(transactionId: unknown, outcome: Outcome): void {
    const token = outcome.kind === 'result' ? JSON.parse(outcome.json).token : undefined;
    const params = JSON.stringify({ success: token !== undefined, transactionId, token });
    setTimeout(() => this.#notify('JSONRPC.PushButtonAuthFinished', params), GAP_MS).unref();
  }

  /** The core ties a login to the connection, so a request with another token logs in anew. */
  #useToken(token: unknown): void {
    if (token === this.#token) return;
    this.#token = token;
    this.#send('rpc.logout', {}, () => {});
    if (token !== undefined) this.#send('rpc.login', { token }, () => {});
  }

  #forward(name: string, params: Params, token: unknown, respond: Respond): void {
    if (!name.startsWith('Admin.')) {
      const message = name.startsWith('JSONRPC.') ? 'No such method' : 'No such namespace';
      respond(failed({ code: RPCErrorCode.INVALID_REQUEST, message }));
      return;
    }
    const call = (method: string): void => {
      this.#useToken(token || undefined);
      ask(this.link, { method, params, id: name, ordered: true, loose: true }, respond);
    };
    const known = this.#methodNames.get(name);
    if (known) call(known);
    else {
      withCatalog(this.link, respond, (methods) => {
        this.#methodNames = new Map([...byNymeaName(methods)].map(([alias, method]) => [alias, method.name]));
        const found = this.#methodNames.get(name);
        if (found) call(found);
        else respond(failed(errorObject(RPCErrorCode.METHOD_NOT_FOUND)));
      });
    }
  }

  #ask(method: string, params: Params, respond: Respond, translate: (result: Params) => object): void {
    this.#send(method, params, (outcome) =>
      respond(outcome.kind === 'result' ? succeeded(translate(JSON.parse(outcome.json))) : outcome),
    );
  }

  #send(method: string, params: Params, respond: Respond, ordered = true): void {
    ask(this.link, { method, params, id: method, ordered }, respond);
  }

  #reply(id: string, outcome: Outcome): void {
    if (outcome.kind === 'result') {
      this.link.send(`{"id":${id},"status":"success","params":${asObject(outcome.json)}}\n`);
      return;
    }
    const status = outcome.error.code === RPCErrorCode.Unauthorized ? 'unauthorized' : 'error';
    this.link.send(`{"id":${id},"status":"${status}","error":${JSON.stringify(errorWords(outcome.error))}}\n`);
  }

  #notify(name: string, params: string): void {
    this.link.send(`{"id":${this.#lastNotification++},"notification":"${name}","params":${params}}\n`);
  }
}

function asObject(json: string): string {
  return json.startsWith('{') ? json : `{"result":${json}}`;
}

function errorWords(error: ErrorObject): string {
  if (error.code === RPCErrorCode.METHOD_NOT_FOUND) return 'No such method';
  return `${error.code === RPCErrorCode.INVALID_PARAMS ? 'Invalid params: ' : ''}${reasonsOf(error).join(' ')}`;
}

function failsWith(outcome: Outcome, code: number): boolean {
  return outcome.kind === 'error' && hasProblem(outcome.error, code);
}

/** nymea reports what went wrong with an account as a success that holds the name of an error. */
function userError(outcome: Outcome): Outcome {
  if (outcome.kind === 'result') return succeeded({ error: 'UserErrorNoError' });
  const [reason = ''] = reasonsOf(outcome.error);
  if (reason.startsWith('params.password')) return succeeded({ error: 'UserErrorBadPassword' });
  if (reason.startsWith('params.username')) return succeeded({ error: 'UserErrorInvalidUserId' });
  return failsWith(outcome, ProblemCode.AccountRefused) ? succeeded({ error: 'UserErrorPermissionDenied' }) : outcome;
}

/** Clients file their tokens under the server's UUID, so it must not change from one start to the next. */
function uuidOf(name: string): string {
  const hex = createHash('sha256').update(`sockctl ${name}`).digest('hex');
  return `{${hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5')}}`;
}
