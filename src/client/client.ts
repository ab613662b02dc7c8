import type { Result as BuiltInResult, MethodName } from '../methods.js';
import type { ErrorObject } from '../protocol/errors.js';
import { readNearlyJson } from '../protocol/json.js';
import { refuseUnknownKeys } from '../support/options.js';
import { messageOf } from '../support/thrown.js';
import { isMap } from '../support/values.js';
import { refuseLongSocketPath } from '../system/socket-path.js';
import type { BatchEntry, BatchResult, CallOptions, Client, Progress, RunningJob, ServerEvent } from './api.js';
import { ClientConnection } from './connection.js';
import { ConnectionError, RpcError } from './errors.js';
import { JobWatcher } from './job-watcher.js';

/** Below the server's limit for one user. Further calls wait their turn. */
const MOST_CALLS_AT_ONCE = 64;
/** The server has already held its replies to its own limits. */
const UNLIMITED = { maxDepth: 2000, maxValues: Number.POSITIVE_INFINITY };

/** The built-in methods that change nothing but their own connection, and so may be sent again after a takeover. */
const READS = new Set<string>([
  'admin_auth_list',
  'admin_config_diff',
  'admin_config_drift',
  'admin_config_export',
  'admin_config_get_files',
  'admin_config_history',
  'admin_config_render',
  'admin_config_schema',
  'admin_fleet_changes',
  'admin_fleet_diff',
  'admin_fleet_export',
  'admin_fleet_history',
  'admin_fleet_status',
  'admin_host_describe',
  'admin_host_get_status',
  'admin_lookup_records',
  'filemanager.get_files_registry',
  'get_metrics_text',
  'get_reload_config_status',
  'get_server_health',
  'get_server_load',
  'get_server_processes',
  'get_server_status',
  'get_service_descriptor',
  'rpc.discover',
  'rpc.session',
  'rpc.subscribe',
  'rpc.whoami',
  'show_registered_handlers',
] satisfies MethodName[]);

export interface Message {
  id?: string | null;
  result?: unknown;
  error?: ErrorObject;
  method?: string;
  params?: unknown;
}

/** Sees each message as it is on the wire. */
export type Trace = (direction: 'sent' | 'received', text: string) => void;

/** Each call has a connection of its own, so that a slow one holds up no other and Traffic Server can serve it. */
export class SocketClient implements Client {
  readonly #lines = new Set<ClientConnection>();
  readonly #calling = new Set<ClientConnection>();
  readonly #waiting = new Set<ClientConnection>();
  #isClosed = false;

  constructor(
    private readonly socket: string,
    private readonly timeoutMs: number,
    private readonly trace: Trace = () => {},
    /** It goes beside `method`, where a server that does not know it ignores it. Among the params it would be refused. */
    private readonly author?: string,
  ) {
    refuseLongSocketPath(socket);
  }

  async call<Result>(method: string, params?: object, options?: CallOptions): Promise<Result> {
    return resultOf(method, await this.reply(method, params, options)) as Result;
  }

  /** The whole reply to a call, be it a result or an error. */
  reply(method: string, params?: unknown, options?: CallOptions): Promise<Message> {
    return this.#exchange(request(method, params, '1'), options, (connection) => this.#expect(connection));
  }

  notify(method: string, params?: object, options?: CallOptions): Promise<void> {
    return this.#exchange(request(method, params), options, async (connection) => {
      const errorReply = await this.#read(connection);
      if (errorReply) resultOf(method, errorReply);
    });
  }

  async batch(calls: readonly BatchEntry[], options?: CallOptions): Promise<BatchResult[]> {
    if (calls.length === 0) return [];
    for (const entry of calls) refuseUnknownKeys('An entry of a batch', entry, ['method', 'params']);
    const requests = calls.map(({ method, params }, at) => request(method, params, String(at)));
    return this.#exchange(requests, options, async (connection) => {
      const answer = await this.#expect(connection);
      const replies: Message[] = Array.isArray(answer) ? answer : [resultOf('The batch', answer) as Message];
      const byId = new Map(replies.map((reply) => [reply.id, reply]));
      return calls.map(({ method }, at) => {
        const reply = byId.get(String(at));
        if (!reply) throw connection.lost();
        return reply.error ? { error: new RpcError(method, reply.error) } : { result: reply.result };
      });
    });
  }

  async subscribe(topics: readonly string[] = [], options?: CallOptions): Promise<AsyncIterableIterator<ServerEvent>> {
    const early: Message[] = [];
    const connection = await this.#session('rpc.subscribe', { topics }, options, early);
    connection.limit(Number.POSITIVE_INFINITY);
    const finish = async (): Promise<IteratorReturnResult<undefined>> => {
      early.length = 0;
      connection.close();
      return { done: true, value: undefined };
    };
    const next = async (): Promise<IteratorResult<ServerEvent>> => {
      try {
        const message = early.shift() ?? (await this.#expect(connection));
        resultOf('rpc.subscribe', message);
        return { value: message.params as ServerEvent };
      } catch (error) {
        connection.close();
        // With no error, it was the subscriber who closed.
        return error === undefined ? finish() : Promise.reject(error);
      }
    };
    const events = { next, return: finish, [Symbol.asyncIterator]: () => events };
    return events;
  }

  job<Result>(method: string, params?: object, options: CallOptions = {}): RunningJob<Result> {
    return new JobWatcher(async (watcher) => {
      const connection = await this.#session('rpc.session', undefined, options);
      try {
        connection.limit(options.timeoutMs ?? Number.POSITIVE_INFINITY);
        this.#send(connection, request(method, params, 'job'));
        watcher.onCancel(() => this.#send(connection, request('rpc.cancel', { id: 'job' })));
        for (;;) {
          const message = await this.#expect(connection);
          if (message.method === undefined) return resultOf(method, message) as Result;
          const { job, amount, operation } = message.params as Progress;
          watcher.report({ job, amount, operation });
        }
      } finally {
        connection.close();
      }
    });
  }

  /** One connection, for calls that belong together. Make them one at a time. */
  async session(onError: (reply: Message) => void): Promise<{
    call<Name extends string>(method: Name, params?: object): Promise<BuiltInResult<Name>>;
    close(): void;
  }> {
    const connection = await this.#session('rpc.session', undefined, undefined);
    const call = async <Name extends string>(method: Name, params?: object): Promise<BuiltInResult<Name>> => {
      connection.limit(this.timeoutMs);
      this.#send(connection, request(method, params, '1'));
      const reply = await this.#expect(connection);
      if (reply.error) onError(reply);
      return resultOf(method, reply);
    };
    return { call, close: () => connection.close() };
  }

  close(): void {
    this.#isClosed = true;
    this.#waiting.clear();
    for (const connection of this.#lines) connection.close(new ConnectionError('The client was closed.'));
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #exchange<T>(
    message: object,
    options: CallOptions | undefined,
    read: (connection: ClientConnection) => Promise<T>,
  ): Promise<T> {
    const connection = this.#open(options);
    try {
      this.#send(connection, message);
      this.#waiting.add(connection);
      this.#admit();
      return await read(connection);
    } finally {
      connection.close();
      this.#waiting.delete(connection);
      this.#calling.delete(connection);
      this.#admit();
    }
  }

  #admit(): void {
    for (const connection of this.#waiting) {
      if (this.#calling.size >= MOST_CALLS_AT_ONCE) return;
      this.#waiting.delete(connection);
      this.#calling.add(connection);
      connection.connect();
    }
  }

  /**
   * A connection that `method` has made the server keep.
   *
   * @param early takes the events that come before the reply
   */
  async #session(
    method: string,
    params: object | undefined,
    options: CallOptions | undefined,
    early: Message[] = [],
  ): Promise<ClientConnection> {
    const connection = this.#open(options);
    try {
      this.#send(connection, request(method, params, 'session'));
      connection.connect();
      let message = await this.#expect(connection);
      for (; message.method !== undefined; message = await this.#expect(connection)) early.push(message);
      resultOf(method, message);
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  #open(options: CallOptions = {}): ClientConnection {
    refuseUnknownKeys('A call', options, ['timeoutMs', 'signal']);
    const { timeoutMs = this.timeoutMs, signal } = options;
    if (!(timeoutMs > 0)) throw new TypeError('timeoutMs must be a positive number.');
    if (this.#isClosed) throw new ConnectionError('The client was closed.');
    signal?.throwIfAborted();
    const abort = (): void => connection.close(signal?.reason);
    const connection = new ClientConnection(this.socket, () => {
      this.#lines.delete(connection);
      signal?.removeEventListener('abort', abort);
    });
    this.#lines.add(connection);
    signal?.addEventListener('abort', abort);
    connection.limit(timeoutMs);
    return connection;
  }

  #send(connection: ClientConnection, message: object): void {
    const namesAuthor = this.author && isMap(message) && !READS.has(String(message.method));
    const text = JSON.stringify(namesAuthor ? { ...message, author: this.author } : message);
    this.trace('sent', text);
    connection.send(text);
    const calls: Message[] = [message].flat();
    if (calls.every(({ id, method = '' }) => id !== undefined && READS.has(method))) connection.allowRepeat();
  }

  async #read(connection: ClientConnection): Promise<Message | undefined> {
    const text = await connection.receive();
    if (text === undefined) return undefined;
    this.trace('received', text);
    try {
      const message = readNearlyJson(text, UNLIMITED);
      if (Array.isArray(message) || (isMap(message) && ['result', 'error', 'method'].some((key) => key in message))) {
        return message as Message;
      }
      throw new Error('It has neither a result nor an error.');
    } catch (error) {
      throw new ConnectionError(`The reply from ${this.socket} is not JSON-RPC. ${messageOf(error)}`, { cause: error });
    }
  }

  async #expect(connection: ClientConnection): Promise<Message> {
    return (await this.#read(connection)) ?? Promise.reject(connection.lost());
  }
}

function request(method: string, params: unknown, id?: string): object {
  return { id, jsonrpc: '2.0', method, params };
}

export function resultOf<Name extends string>(
  method: Name,
  { error, result }: Pick<Message, 'error' | 'result'>,
): BuiltInResult<Name> {
  if (error) throw new RpcError(method, error);
  return result as BuiltInResult<Name>;
}
