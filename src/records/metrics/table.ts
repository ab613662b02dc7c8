// metrics/ holds counters, gauges and included registries, and exports them in Prometheus's format.
import type { Logger } from '../../support/logger.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { messageOf } from '../../support/thrown.js';
import { refuseBadName } from '../definition.js';
import type { Counter, Gauge, Metric, MetricOptions, Metrics, PromClientRegistry } from './api.js';
import { type Cell, CellAllocator, CellMetric } from './cells.js';
import { Exporter } from './exporter.js';
import { MutableMetric, noLabels } from './mutable-metric.js';
import { type DeclaredMetric, MetricReader, type SampledValues } from './reader.js';

export class MetricTable extends MetricReader implements Metrics {
  /** Told of each metric as it is declared, and with nothing of each registry. */
  onDeclare: ((declared?: DeclaredMetric) => void) | undefined;
  readonly #cells = new CellAllocator();
  readonly #reads = new Map<string, () => number>();
  readonly #registries: PromClientRegistry[] = [];
  readonly #warn = (warning: string): void => this.log.warn({}, warning);

  constructor(
    isRecord: (name: string) => boolean,
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
  ) {
    super(isRecord, new Exporter(log, scrub));
  }

  get hasRegistries(): boolean {
    return this.#registries.length > 0;
  }

  counter(name: string, options?: MetricOptions): Counter {
    return this.#declare(name, 'counter', options);
  }

  gauge(name: string, options?: MetricOptions): Gauge {
    return this.#declare(name, 'gauge', options);
  }

  /** Declares a built-in counter that several threads add to. */
  counterAt(name: string, description: string, cell: Cell): void {
    this.declared.set(name, { metric: new CellMetric(name, 'counter', description, cell), cell, replaceable: true });
  }

  include(registry: PromClientRegistry): void {
    if (typeof registry?.metrics !== 'function') throw new TypeError('include() takes a prom-client registry.');
    if (!this.#registries.includes(registry)) this.#registries.push(registry);
    this.onDeclare?.();
  }

  /** Whether a metric has the name and will not give it up. */
  isTaken(name: string): boolean {
    return this.declared.get(name)?.replaceable === false;
  }

  refresh(): undefined {
    return undefined;
  }

  async sample(names: string[], withRegistries: boolean): Promise<SampledValues> {
    const values = new Map(names.map((name) => [name, this.#read(name)]));
    const registries = withRegistries ? this.#registries : [];
    return { values, texts: await Promise.all(registries.map((registry, at) => this.#textOf(registry, at))) };
  }

  /** One broken gauge must not hide all the others. */
  #read(name: string): number | string {
    try {
      return Number(this.#reads.get(name)?.());
    } catch (error) {
      return this.scrub(messageOf(error));
    }
  }

  async #textOf(registry: PromClientRegistry, at: number): Promise<string | Error> {
    try {
      const text = await registry.metrics();
      if (typeof text !== 'string') throw new TypeError('its metrics() gave no text.');
      return text;
    } catch (cause) {
      const message = `Cannot collect the metrics of included registry ${at + 1}: ${messageOf(cause)}`;
      return new Error(this.scrub(message), { cause });
    }
  }

  #declare(name: string, kind: Metric['kind'], options: MetricOptions = {}): Gauge {
    refuseBadName(name);
    if ('labelNames' in options || 'labels' in options) throw new TypeError(noLabels(name));
    refuseUnknownKeys(name, options, ['description', 'read', 'replaceable']);
    const { description, read, replaceable } = options;
    const isFree = !this.isTaken(name) && !this.isRecord(name);
    if (!isFree && !replaceable) throw new TypeError(`${name} is already declared.`);
    const cell = this.#cells.next();
    const metric = new MutableMetric(name, kind, String(description ?? ''), cell, this.#warn);
    if (read) Object.defineProperty(metric, 'value', { get: () => readOrNaN(read) });
    if (!isFree) return metric;
    const declared = { metric, cell: read ? undefined : cell, replaceable: Boolean(replaceable) };
    if (read) this.#reads.set(name, read);
    this.declared.set(name, declared);
    this.onDeclare?.(declared);
    return metric;
  }
}

function readOrNaN(read: () => number): number {
  try {
    return Number(read());
  } catch {
    return Number.NaN;
  }
}
