// metrics/ holds counters, gauges and included registries, and exports them in Prometheus's format.
import { seriesName } from '../../protocol/prometheus.js';
import type { Logger } from '../../support/logger.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { refuseBadName } from '../definition.js';
import type { Counter, Gauge, Metric, MetricOptions, Metrics, PromClientRegistry } from './api.js';
import { type Cell, CellAllocator, CellMetric } from './cells.js';
import { IncludedRegistry, ReadFunction } from './collector.js';
import { Exporter } from './exporter.js';
import { MutableMetric, noLabels } from './mutable-metric.js';
import { type DeclaredMetric, MetricReader, type SampledValues } from './reader.js';

export class MetricTable extends MetricReader implements Metrics {
  /** Told of each metric as it is declared, and with nothing of each registry. */
  onDeclare: ((declared?: DeclaredMetric) => void) | undefined;
  readonly #cells = new CellAllocator();
  readonly #reads = new Map<string, ReadFunction>();
  readonly #registries = new Map<PromClientRegistry, IncludedRegistry>();
  readonly #warn = (warning: string): void => this.log.warn({}, warning);

  constructor(
    isRecord: (name: string) => boolean,
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
  ) {
    super(isRecord, new Exporter(log, scrub));
  }

  get hasRegistries(): boolean {
    return this.#registries.size > 0;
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

  /** Declares a built-in metric with one label. What it returns gives the series for a value of that label. */
  withLabel(family: string, kind: Metric['kind'], label: string, description: string): (value: string) => Gauge {
    return (value) => {
      const labels = { [label]: value };
      const name = seriesName({ name: family, labels, value: 0 });
      const known = this.declared.get(name);
      if (known) return known.metric as Gauge;
      const cell = this.#cells.next();
      const metric = new MutableMetric(name, kind, description, cell, this.#warn);
      const declared = { metric, cell, replaceable: true, series: { family, labels } };
      this.declared.set(name, declared);
      this.onDeclare?.(declared);
      return metric;
    };
  }

  include(registry: PromClientRegistry): void {
    if (typeof registry?.metrics !== 'function') throw new TypeError('include() takes a prom-client registry.');
    const label = `included registry ${this.#registries.size + 1}`;
    if (!this.#registries.has(registry)) this.#registries.set(registry, new IncludedRegistry(registry, label));
    this.onDeclare?.();
  }

  /** Whether a metric has the name and will not give it up. */
  isTaken(name: string): boolean {
    return this.declared.get(name)?.replaceable === false;
  }

  refresh(metrics: readonly Metric[]): Promise<Set<Metric>> | undefined {
    const waits = metrics
      .map(({ name }) => this.#reads.get(name))
      .filter((read) => read && read.isAsync !== false)
      .map((read) => read?.collect())
      .filter((result) => result instanceof Promise);
    return waits.length > 0 ? Promise.all(waits).then(() => new Set()) : undefined;
  }

  async sample(names: string[], withRegistries: boolean): Promise<SampledValues> {
    const values = names.map(async (name) => {
      const value = (await this.#reads.get(name)?.collect()) ?? Number.NaN;
      return [name, typeof value === 'number' ? value : this.scrub(value.message)] as const;
    });
    const texts = [...(withRegistries ? this.#registries.values() : [])].flatMap((registry) => registry.collect());
    return {
      values: new Map(await Promise.all(values)),
      texts: (await Promise.all(texts)).map((text) =>
        typeof text === 'string' ? text : new Error(this.scrub(text.message), { cause: text.cause }),
      ),
    };
  }

  #declare(name: string, kind: Metric['kind'], options: MetricOptions = {}): Gauge {
    refuseBadName(name);
    if ('labelNames' in options || 'labels' in options) throw new TypeError(noLabels(name));
    refuseUnknownKeys(name, options, ['description', 'read', 'replaceable']);
    const { description, replaceable } = options;
    const read = options.read && new ReadFunction(options.read);
    const isFree = !this.isTaken(name) && !this.isRecord(name);
    if (!isFree && !replaceable) throw new TypeError(`${name} is already declared.`);
    const cell = this.#cells.next();
    const metric = new MutableMetric(name, kind, String(description ?? ''), cell, this.#warn);
    if (read) Object.defineProperty(metric, 'value', { get: () => read.value });
    if (!isFree) return metric;
    const declared = { metric, cell: read ? undefined : cell, replaceable: Boolean(replaceable) };
    if (read) this.#reads.set(name, read);
    else this.#reads.delete(name);
    this.declared.set(name, declared);
    this.onDeclare?.(declared);
    return metric;
  }
}
