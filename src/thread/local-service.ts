import { Cleanups } from '../core/cleanups.js';
import type { Placement, ServingWork, WorkerPorts } from '../core/worker-ports.js';
import { Audit } from '../dispatch/audit.js';
import { CallCounts } from '../dispatch/call-counts.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import { Events } from '../dispatch/events.js';
import { Jobs } from '../dispatch/jobs.js';
import type { Handler, MethodOptions } from '../dispatch/method.js';
import { Outcomes } from '../dispatch/outcomes.js';
import { Registry } from '../dispatch/registry.js';
import { registerSession } from '../dispatch/session-method.js';
import { SlowCalls } from '../dispatch/slow-calls.js';
import type { Call, Caller, Channel, Event, Reply, Service } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { allows } from '../protocol/roles.js';
import { CollectedMetrics } from '../records/metrics/collected.js';
import { Exporter, type MetricSnapshot } from '../records/metrics/exporter.js';
import type { Logger } from '../support/logger.js';
import { maskSecrets } from '../support/secrets.js';
import type { Outbox, ToMain, WorkerData } from './messages.js';
import { MetricsCopy, RecordsCopy } from './reads/copies.js';
import { HistoryCopy } from './reads/history-copy.js';
import { MainThread } from './reads/main-thread.js';
import type { CopyUpdate, ReadsData } from './reads/messages.js';
import type { SharedState } from './shared-state.js';

/** What the dedicated thread does by itself, with copies of the records and metrics. Its calls take the same way as any other. */
export class LocalService implements Service, WorkerPorts {
  readonly log: Logger;
  readonly records: RecordsCopy;
  readonly metrics: MetricsCopy;
  readonly history: HistoryCopy;
  readonly config = { history: (count?: number) => this.history.list(count) };
  readonly scrub = (text: string): string => maskSecrets(text, this.#secrets);
  readonly #registry = new Registry();
  readonly #placements = new Map<string, Placement>();
  readonly #work: ServingWork[] = [];
  readonly #cleanups = new Cleanups();
  readonly #dispatcher: Dispatcher;
  readonly link: MainThread;
  #secrets: unknown[] = [];
  #replacedMethods: string[] = [];

  constructor(
    private readonly parts: WorkerData['parts'],
    readonly limits: Limits,
    readonly main: SharedState,
    outbox: Outbox<ToMain>,
  ) {
    const { port, prefix, isShared, callCounts } = this.dataOf('reads') as ReadsData;
    const logAt = (level: keyof Logger) => (fields: object, message: string) =>
      outbox.add(['log', level, fields, message]);
    const log = { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') };
    this.log = log;
    // The main thread writes each line, and knows the version.
    const trail = { info: (line: object) => outbox.add(['audit', line]) };
    const { scrub } = this;
    const exporter = new Exporter(log, scrub);
    this.link = new MainThread(
      port,
      () => main.silentMs,
      (update) => this.#update(update),
    );
    this.records = new RecordsCopy(prefix);
    this.history = new HistoryCopy(this.records);
    this.metrics = new MetricsCopy(this.records, exporter, this.link);
    const whileStuck = ({ message }: Error): MetricSnapshot => this.metrics.whileStuck(message);
    if (isShared) this.metrics.service = new CollectedMetrics(() => this.#collectService(), exporter, whileStuck);
    const events = new Events();
    this.#dispatcher = new Dispatcher({
      registry: this.#registry,
      events,
      limits,
      log,
      jobs: new Jobs(events, limits, scrub),
      outcomes: new Outcomes(limits, log, scrub),
      slowCalls: new SlowCalls(log, () => {}),
      counts: new CallCounts(callCounts),
      audit: new Audit({ log, scrub, trail, version: () => 0, isDebugging: () => main.isDebugging }),
    });
    registerSession(this.#registry);
    this.link.catchUp();
  }

  dataOf(part: string): unknown {
    return this.parts.get(part);
  }

  method(name: string, options: object, handler: Handler<never>, placement: Placement = {}): void {
    this.#registry.add(name, options as MethodOptions, handler);
    this.#placements.set(name, placement);
  }

  whileServing(start: ServingWork): void {
    this.#work.push(start);
  }

  async start(service: Service): Promise<void> {
    for (const start of this.#work) await start(this.#cleanups, service);
  }

  stop(): Promise<void> {
    return this.#cleanups.run(this.log);
  }

  threadFor(caller: Caller, call: Call): 'worker' | 'main' | 'either' {
    return this.#mayRun(caller, call) ? (this.#placements.get(call.method)?.thread?.() ?? 'either') : 'main';
  }

  /** Runs a call in place of a stuck main thread, if it is one for that. */
  standIn(caller: Caller, call: Call, reply: Reply): boolean {
    if (!this.#placements.get(call.method)?.standsIn || !this.#mayRun(caller, call)) return false;
    const channel = this.open(caller, () => {});
    channel.call(call, (outcome) => {
      reply(outcome);
      channel.close();
    });
    return true;
  }

  silenceFor(method: string, silentMs: number): number {
    return this.#placements.get(method)?.silenceFor?.(silentMs) ?? silentMs;
  }

  open(caller: Caller, onEvent: (event: Event) => void): Channel {
    return this.#dispatcher.open(caller, onEvent);
  }

  #mayRun({ roles }: Caller, { method: name }: Call): boolean {
    const method = this.#registry.find(name);
    if (!method || !allows(roles, name, method.need)) return false;
    this.link.catchUp();
    return !this.#replacedMethods.includes(name);
  }

  #update({ records = [], changes, metrics = [], secrets, hasRegistries, replacedMethods }: CopyUpdate): void {
    for (const info of records) this.records.put(info);
    if (changes) this.records.change(changes);
    for (const info of metrics) this.metrics.put(info);
    this.metrics.hasRegistries = hasRegistries ?? this.metrics.hasRegistries;
    this.#secrets = secrets ?? this.#secrets;
    this.#replacedMethods = replacedMethods ?? this.#replacedMethods;
  }

  async #collectService(): Promise<MetricSnapshot> {
    const snapshot = await this.link.ask<MetricSnapshot>('service');
    if (snapshot) return snapshot;
    const message =
      `The leader, process ${process.pid}, is not responding, so the metrics of all processes cannot be gathered. ` +
      '--pid shows those of any one, even while it is stuck.';
    throw new ExecutionError(ProblemCode.NotResponding, message);
  }
}
