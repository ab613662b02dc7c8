import { MessageChannel, type MessagePort } from 'node:worker_threads';
import type { Ports } from '../../core/ports.js';
import { CollectedMetrics } from '../../records/metrics/collected.js';
import { type MetricSnapshot, withoutCause } from '../../records/metrics/exporter.js';
import type { DeclaredMetric } from '../../records/metrics/reader.js';
import type { RecordEntry } from '../../records/record.js';
import type { CopyUpdate, FromReads, MainThreadRequest, MetricInfo, ReadsData, ToReads } from './messages.js';

/** Keeps each dedicated thread's copy of the records and metrics current. */
export class Publisher {
  readonly #ports = new Set<MessagePort>();
  readonly #replacedMethods: string[] = [];

  constructor(private readonly ports: Ports) {
    // Each update is posted at once, since it may be the last thing that this thread does before it sticks.
    ports.records.declareListeners.push((entry) => this.#post(() => this.#recordsUpdate([entry])));
    ports.records.onChange = (entries) => this.#post(() => this.#valuesUpdate(entries));
    ports.metrics.onDeclare = (declared) => this.#post(() => this.#metricsUpdate(declared ? [declared] : []));
  }

  /** Gives what a new thread starts from. */
  connect(): ReadsData {
    const { records, metrics, callCounts } = this.ports;
    const { port1: port, port2 } = new MessageChannel();
    port.on('message', async ([id, request]: FromReads) => send(port, ['reply', id, await this.#reply(request)]));
    port.on('close', () => this.#ports.delete(port)).unref();
    this.#ports.add(port);
    const all = {
      ...this.#recordsUpdate([...records.entries.values()]),
      ...this.#metricsUpdate([...metrics.declared.values()]),
      replacedMethods: this.#replacedMethods,
    };
    send(port, ['update', all]);
    return { port: port2, prefix: records.prefix, isShared: metrics.service !== metrics, callCounts: callCounts.cells };
  }

  methodReplaced(name: string): void {
    this.#replacedMethods.push(name);
    this.#post(() => ({ replacedMethods: this.#replacedMethods }));
  }

  #post(makeUpdate: () => CopyUpdate): void {
    if (this.#ports.size === 0) return;
    const update = makeUpdate();
    for (const port of this.#ports) send(port, ['update', update]);
  }

  #recordsUpdate(entries: RecordEntry[]): CopyUpdate {
    // The schema of a list's items may hold code, and no lookup shows it.
    const records = entries.map((entry) => Object.assign(entry.describe(), { items: undefined }));
    return { records, ...this.#secretsUpdate(entries) };
  }

  #valuesUpdate(entries: RecordEntry[]): CopyUpdate {
    const changes = {
      orders: entries.map(({ order }) => order),
      values: entries.map(({ shownValue }) => shownValue),
      areSet: entries.map(({ isSet }) => isSet),
    };
    const fromFiles = entries.filter(({ valueType }) => valueType.defaultFile);
    return { changes, ...(fromFiles.length > 0 && this.#recordsUpdate(fromFiles)), ...this.#secretsUpdate(entries) };
  }

  #secretsUpdate(entries: RecordEntry[]): CopyUpdate {
    return entries.some(({ definition }) => definition.secret) ? { secrets: this.ports.records.secretValues } : {};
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

function send(port: MessagePort, message: ToReads): void {
  port.postMessage(message);
}
