import { MessageChannel } from 'node:worker_threads';
import type { Ports } from '../../core/ports.js';
import { CollectedMetrics } from '../../records/metrics/collected.js';
import { type MetricSnapshot, withoutCause } from '../../records/metrics/exporter.js';
import type { DeclaredMetric } from '../../records/metrics/reader.js';
import type { RecordEntry } from '../../records/record.js';
import { Outbox } from '../messages.js';
import { type HistoryUpdate, historyFeed } from './history-feed.js';
import type { CopyUpdate, FromReads, MainThreadRequest, MetricInfo, ReadsData, ToReads } from './messages.js';

/** Keeps each dedicated thread's copy of the records, the metrics and the status current. */
export class Publisher {
  /** Each thread's outbox, with its own feed of the history. */
  readonly #threads = new Map<Outbox<ToReads>, () => HistoryUpdate>();
  readonly #replacedMethods: string[] = [];

  constructor(
    private readonly ports: Ports,
    private readonly status: () => object,
  ) {
    ports.records.declareListeners.push((entry) => this.#post(() => this.#recordsUpdate([entry])));
    // New values share a post with the status that follows them. Failing that, they go before the commit resolves.
    ports.records.onChange = (entries) => {
      for (const outbox of this.#threads.keys()) outbox.add(['update', this.#valuesUpdate(entries)]);
    };
    ports.metrics.onDeclare = (declared) => this.#post(() => this.#metricsUpdate(declared ? [declared] : []));
  }

  /** Gives what a new thread starts from. */
  connect(): ReadsData {
    const { records, metrics, callCounts } = this.ports;
    const { port1: port, port2 } = new MessageChannel();
    const outbox = new Outbox<ToReads>(port);
    const nextHistory = historyFeed(this.ports);
    port.on('message', async ([id, request]: FromReads) => send(outbox, ['reply', id, await this.#reply(request)]));
    port.on('close', () => this.#threads.delete(outbox)).unref();
    this.#threads.set(outbox, nextHistory);
    const all = {
      ...this.#recordsUpdate([...records.entries.values()]),
      ...this.#metricsUpdate([...metrics.declared.values()]),
      replacedMethods: this.#replacedMethods,
    };
    outbox.add(['update', all]);
    send(outbox, ['status', [this.status(), nextHistory()]]);
    return { port: port2, prefix: records.prefix, isShared: metrics.service !== metrics, callCounts: callCounts.cells };
  }

  sendStatus(): void {
    for (const [outbox, nextHistory] of this.#threads) send(outbox, ['status', [this.status(), nextHistory()]]);
  }

  methodReplaced(name: string): void {
    this.#replacedMethods.push(name);
    this.#post(() => ({ replacedMethods: this.#replacedMethods }));
  }

  #post(makeUpdate: () => CopyUpdate): void {
    if (this.#threads.size === 0) return;
    const update = makeUpdate();
    for (const outbox of this.#threads.keys()) send(outbox, ['update', update]);
  }

  #recordsUpdate(entries: RecordEntry[]): CopyUpdate {
    // The schema of a list's items may hold code, and no lookup shows it.
    const records = entries.map((entry) => Object.assign(entry.describe(), { items: undefined }));
    return { records, ...this.#secretsUpdate(entries) };
  }

  #valuesUpdate(entries: RecordEntry[]): CopyUpdate {
    const changes: CopyUpdate['changes'] = { orders: [], values: [], areSet: [] };
    const fromFiles: RecordEntry[] = [];
    for (const entry of entries) {
      changes.orders.push(entry.order);
      changes.values.push(entry.shownValue);
      changes.areSet.push(entry.isSet);
      if (entry.valueType.defaultFile) fromFiles.push(entry);
    }
    return { changes, ...(fromFiles.length > 0 && this.#recordsUpdate(fromFiles)), ...this.#secretsUpdate(entries) };
  }

  #secretsUpdate(entries: RecordEntry[]): CopyUpdate {
    const { records } = this.ports;
    return records.secrets.length > 0 && entries.some(({ definition }) => definition.secret)
      ? { secrets: records.secretValues }
      : {};
  }

  #metricsUpdate(declared: DeclaredMetric[]): CopyUpdate {
    const metrics = declared.map(
      ({ metric: { name, kind, description }, ...rest }): MetricInfo => ({ name, kind, description, ...rest }),
    );
    return { metrics, hasRegistries: this.ports.metrics.hasRegistries };
  }

  async #reply(request: MainThreadRequest): Promise<unknown> {
    const { metrics } = this.ports;
    if (request[0] === 'sample') {
      const { values, texts } = await metrics.sample(request[1], request[2]);
      return { values, texts: texts.map((text) => (typeof text === 'string' ? text : withoutCause(text))) };
    }
    const source = metrics.service instanceof CollectedMetrics ? metrics.service : metrics;
    return source
      .collect()
      .catch((error): MetricSnapshot => ({ declared: [], included: [], errors: [withoutCause(error)], warnings: [] }));
  }
}

/** Posts at once, since this may be the last thing that the main thread does before it sticks. */
function send(outbox: Outbox<ToReads>, message: ToReads): void {
  outbox.add(message);
  outbox.flush();
}
