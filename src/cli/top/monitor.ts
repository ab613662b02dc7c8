import { SocketClient } from '../../client/client.js';
import { ConnectionError, RpcError, TimeoutError } from '../../client/errors.js';
import type { MethodName, Result } from '../../methods.js';
import { hasProblem, ProblemCode } from '../../protocol/errors.js';
import { liveSocketsOf } from '../../system/process-sockets.js';
import { isMethodNotFound } from '../errors.js';
import { requestsSummary } from '../output/requests.js';
import { byPattern } from '../server/lookups.js';
import type { Status } from '../server/processes.js';
import type { Server } from '../server/server.js';
import { appended, Counters } from './counters.js';

const TIMEOUT_MS = 3000;
/** Checks may query a database or run a program, so they are not run at each sample. */
const HEALTH_INTERVAL_MS = 5000;
const MOST_VERSIONS = 5;

export type Process = Result<'get_server_load'>['processes'][number] & { cpu_percent?: number; delays: number[] };
export type Query = 'status' | 'counters' | 'processes' | 'health' | 'changes';

/** What is known of a service. Each query is a call of its own, so that a slow one holds up no other. */
export class Monitor {
  /** Traffic Server gives only some of it. */
  status: Status = {};
  readonly counters = new Counters();
  /** The HTTP requests in flight, in a few words. */
  requests: string | undefined;
  processes: Process[] = [];
  health: Result<'get_server_health'> | undefined;
  changes: Result<'admin_config_history'>['versions'] = [];
  /** Why a query last failed. What it gave before is kept. */
  readonly errors = new Map<Query, Error>();
  /** The sockets that the counters were last added up from. Sums from different ones cannot be compared. */
  #source = '';
  readonly #client: SocketClient;
  readonly #readers: Record<Query, () => Promise<void>> = {
    status: () => this.#readStatus(),
    counters: () => this.#readCounters(),
    processes: () => this.#readProcesses(),
    health: async () => {
      const health = await this.#call('get_server_health');
      if (Array.isArray(health?.checks)) this.health = health;
    },
    changes: async () => {
      this.changes = listOf((await this.#call('admin_config_history', { count: MOST_VERSIONS }))?.versions);
    },
  };
  readonly queries = Object.keys(this.#readers) as Query[];

  constructor(
    private readonly server: Server,
    private readonly signal: AbortSignal,
  ) {
    this.#client = new SocketClient(server.socket, TIMEOUT_MS, (way, text) => server.trace(way, text));
  }

  get isDown(): boolean {
    return this.errors.get('status') instanceof ConnectionError;
  }

  get isStuck(): boolean {
    return !this.isDown && (this.status.is_responding === 'false' || isNoReply(this.errors.get('status')));
  }

  /** How long to wait before running a query again. */
  pauseAfter(query: Query, intervalMs: number): number {
    return query === 'health' && !this.errors.has(query) ? Math.max(intervalMs, HEALTH_INTERVAL_MS) : intervalMs;
  }

  async read(query: Query): Promise<void> {
    try {
      await this.#readers[query]();
      this.errors.delete(query);
    } catch (error) {
      if (!(error instanceof RpcError || error instanceof ConnectionError || error instanceof TimeoutError))
        throw error;
      this.errors.set(query, error);
      if (query === 'counters') this.counters.interrupt();
    }
  }

  async #readStatus(): Promise<void> {
    const status: Status = (await this.#call('get_server_status'))?.data ?? {};
    if (this.status.pid && status.pid !== this.status.pid) this.counters.interrupt();
    this.status = status;
  }

  async #readCounters(): Promise<void> {
    const { source, lookups } = await this.#lookUpMetrics();
    // Traffic Server, which tells no pid, gives most of its counters as plain integers.
    const types = this.status.pid ? ['COUNTER'] : ['COUNTER', 'INT'];
    const sums = new Map<string, number>();
    const metrics = lookups.flatMap((lookup) => listOf(lookup?.recordList)).map(({ record }) => record);
    this.requests = requestsSummary(metrics);
    for (const record of metrics) {
      const { record_name: name, data_type, current_value } = record;
      if (types.includes(data_type)) sums.set(name, (sums.get(name) ?? 0) + Number(current_value));
    }
    if (source !== this.#source) this.counters.interrupt();
    this.#source = source;
    this.counters.add(sums, performance.now());
  }

  /** A shared service's totals leave out a process that is stuck, but its dedicated thread answers on its own socket. */
  async #lookUpMetrics(): Promise<{ source: string; lookups: (Result<'admin_lookup_records'> | null)[] }> {
    const ask = (client?: SocketClient) => this.#call('admin_lookup_records', byPattern('metrics', []), client);
    const isAnyStuck = this.isStuck || this.processes.some(({ is_responding }) => !is_responding);
    const sockets = isAnyStuck ? await liveSocketsOf(this.server.socket) : [];
    const asked = sockets.map(async ({ socket }) => ({
      socket,
      lookup: await ask(new SocketClient(socket, TIMEOUT_MS)),
    }));
    const answers = (await Promise.allSettled(asked)).flatMap((one) => (one.status === 'fulfilled' ? [one.value] : []));
    if (answers.length === 0) return { source: '', lookups: [await ask()] };
    return { source: answers.map(({ socket }) => socket).join(), lookups: answers.map(({ lookup }) => lookup) };
  }

  async #readProcesses(): Promise<void> {
    const result = await this.#call('get_server_load').catch((error) => {
      if (isMethodNotFound(error)) return this.#call('get_server_processes');
      throw error;
    });
    this.processes = listOf<Omit<Process, 'delays'>>(result?.processes).map((now) => {
      const before = this.processes.find(({ pid, socket }) => pid === now.pid && socket === now.socket);
      const gain = (key: 'cpu_seconds' | 'uptime_seconds'): number => Number(now[key]) - Number(before?.[key]);
      const delays = before?.delays ?? [];
      const delay = now.event_loop_delay_ms;
      const isContinued = gain('uptime_seconds') > 0 && gain('cpu_seconds') >= 0;
      return {
        ...now,
        ...(isContinued && { cpu_percent: (100 * gain('cpu_seconds')) / gain('uptime_seconds') }),
        delays: delay === undefined ? delays : appended(delays, delay),
      };
    });
  }

  /** A service's own method may have taken the name, so a result may be anything. */
  #call<Name extends MethodName>(method: Name, params?: object, client = this.#client): Promise<Result<Name> | null> {
    const timeoutMs = method === 'get_server_health' ? 2 * TIMEOUT_MS : TIMEOUT_MS;
    return client.call(method, params, { signal: this.signal, timeoutMs });
  }
}

export function isNoReply(error: unknown): boolean {
  if (error instanceof RpcError) return hasProblem(error.toJSON(), ProblemCode.NotResponding);
  return error instanceof TimeoutError;
}

function listOf<T>(list: T[] | undefined): T[] {
  return Array.isArray(list) ? list : [];
}
