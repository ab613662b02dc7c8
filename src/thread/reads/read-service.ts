// reads/ answers lookups on the dedicated thread, from copies that the main thread keeps current.
import { Audit } from '../../dispatch/audit.js';
import { CallCounts } from '../../dispatch/call-counts.js';
import { Dispatcher } from '../../dispatch/dispatcher.js';
import { Events } from '../../dispatch/events.js';
import { Jobs } from '../../dispatch/jobs.js';
import type { Handler, MethodOptions } from '../../dispatch/method.js';
import { Outcomes } from '../../dispatch/outcomes.js';
import { Registry } from '../../dispatch/registry.js';
import { registerSession } from '../../dispatch/session-method.js';
import { SlowCalls } from '../../dispatch/slow-calls.js';
import type { Call, Caller, Channel, Event } from '../../protocol/call.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { allows } from '../../protocol/roles.js';
import { CollectedMetrics } from '../../records/metrics/collected.js';
import { Exporter, type MetricSnapshot } from '../../records/metrics/exporter.js';
import { maskSecrets } from '../../support/secrets.js';
import type { LocalService, ThreadContext } from '../router.js';
import { MetricReplica, RecordReplica } from './copies.js';
import { MainThread } from './main-thread.js';
import type { ReadsData, ReplicaUpdate } from './messages.js';

/** As much of a plane as the lookups need, on the dedicated thread. Its calls take the same way as any other. */
export class ReadService implements LocalService {
  readonly records: RecordReplica;
  readonly metrics: MetricReplica;
  readonly #registry = new Registry();
  readonly #dispatcher: Dispatcher;
  readonly #main: MainThread;
  #secrets: unknown[] = [];
  #replacedMethods: string[] = [];

  constructor({ port, prefix, isShared, callCounts }: ReadsData, { limits, log, shared }: ThreadContext) {
    const scrub = (text: string): string => maskSecrets(text, this.#secrets);
    const exporter = new Exporter(log, scrub);
    this.#main = new MainThread(
      port,
      () => shared.silentMs,
      (update) => this.#update(update),
    );
    this.records = new RecordReplica(prefix);
    this.metrics = new MetricReplica(this.records, exporter, this.#main);
    if (isShared) this.metrics.service = new CollectedMetrics(() => this.#collectService(), exporter);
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
      // Only writes and denials are audited, and both are left to the main thread.
      audit: new Audit({ log, scrub, trail: log, version: () => 0, isDebugging: () => shared.isDebugging }),
    });
    registerSession(this.#registry);
    this.#main.catchUp();
  }

  method(name: string, options: object, handler: Handler<never>): void {
    this.#registry.add(name, options as MethodOptions, handler);
  }

  takes({ roles }: Caller, { method: name }: Call): boolean {
    const method = this.#registry.find(name);
    if (!method || !allows(roles, name, method.need)) return false;
    return !this.isReplaced(name);
  }

  isReplaced(name: string): boolean {
    this.#main.catchUp();
    return this.#replacedMethods.includes(name);
  }

  open(caller: Caller, onEvent: (event: Event) => void): Channel {
    return this.#dispatcher.open(caller, onEvent);
  }

  #update({ records = [], changes, metrics = [], secrets, hasRegistries, replacedMethods }: ReplicaUpdate): void {
    for (const info of records) this.records.put(info);
    if (changes) this.records.change(changes);
    for (const info of metrics) this.metrics.put(info);
    this.metrics.hasRegistries = hasRegistries ?? this.metrics.hasRegistries;
    this.#secrets = secrets ?? this.#secrets;
    this.#replacedMethods = replacedMethods ?? this.#replacedMethods;
  }

  async #collectService(): Promise<MetricSnapshot> {
    const snapshot = await this.#main.ask<MetricSnapshot>('service');
    if (snapshot) return snapshot;
    const message =
      `The leader, process ${process.pid}, is not responding, so the metrics of all processes cannot be gathered. ` +
      '--pid shows those of any one, even while it is stuck.';
    throw new ExecutionError(ProblemCode.NotResponding, message);
  }
}
