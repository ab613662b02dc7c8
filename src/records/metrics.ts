import { type Family, mergeFamilies, type Warn, withoutClashes } from '../protocol/metric-families.js';
import { seriesName } from '../protocol/prometheus.js';
import { readPrometheus } from '../protocol/prometheus-reader.js';
import type { Logger } from '../support/logger.js';
import { refuseUnknownKeys } from '../support/options.js';
import { messageOf } from '../support/thrown.js';
import { refuseBadName } from './definition.js';
import { type Collection, Exporter } from './metric-export.js';
import { noLabels, Tally } from './tally.js';

export interface Metric {
  readonly name: string;
  readonly kind: 'counter' | 'gauge';
  readonly description: string;
  readonly value: number;
}

export interface Counter extends Metric {
  inc(amount?: number): void;
}

export interface Gauge extends Counter {
  dec(amount?: number): void;
  set(value: number): void;
}

export interface MetricOptions {
  description?: string;
  /** Asked for the value at each lookup, for a number that the host already keeps. */
  read?: () => number;
  /** Gives way to any other metric or record of its name, declared earlier or later. Built-in metrics do. */
  replaceable?: boolean;
}

interface Registry {
  metrics(): string | Promise<string>;
}

/** One series of an included registry, with a name such as `wait_bucket{le="1"}`. */
export interface IncludedMetric extends Metric {
  /** The names that it shares with other series: its own without the labels, and its family's. */
  readonly groups: readonly string[];
}

export interface Included {
  metrics: IncludedMetric[];
  /** One for each registry that could not be read. */
  errors: Error[];
}

/** The numbers that operators can read. */
export interface Metrics {
  counter(name: string, options?: MetricOptions): Counter;
  gauge(name: string, options?: MetricOptions): Gauge;
  /** Adds a prom-client registry to the export and to lookups. */
  include(registry: Registry): void;
  /**
   * The metrics of all processes of a shared service, which `listIncluded` then gives whole. In any other service
   * they are this process's.
   */
  readonly service: MetricSource;
  find(name: string): Metric | undefined;
  list(): Metric[];
  /** Reads the included registries. With none it returns undefined, so that a caller need not wait. */
  listIncluded(): Promise<Included> | undefined;
  /**
   * All metrics, in Prometheus's text format. Rejects if an included registry cannot be read.
   *
   * @param onWarning told of each metric that was renamed, left out or unreadable
   */
  export(onWarning?: (warning: string) => void): Promise<string>;
}

export type MetricSource = Pick<Metrics, 'find' | 'list' | 'listIncluded' | 'export'>;

interface Declared {
  metric: Metric;
  read: MetricOptions['read'];
  replaceable: boolean;
}

export class MetricTable implements Metrics {
  readonly #declared = new Map<string, Declared>();
  readonly #registries: Registry[] = [];
  readonly exporter: Exporter;
  service: MetricSource = this;

  constructor(
    private readonly isRecord: (name: string) => boolean,
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
  ) {
    this.exporter = new Exporter(log, scrub);
  }

  counter(name: string, options?: MetricOptions): Counter {
    return this.#declare(name, 'counter', options);
  }

  gauge(name: string, options?: MetricOptions): Gauge {
    return this.#declare(name, 'gauge', options);
  }

  include(registry: Registry): void {
    if (typeof registry?.metrics !== 'function') throw new TypeError('include() takes a prom-client registry.');
    if (!this.#registries.includes(registry)) this.#registries.push(registry);
  }

  /** Whether a metric has the name and will not give it up. */
  isTaken(name: string): boolean {
    return this.#declared.get(name)?.replaceable === false;
  }

  find(name: string): Metric | undefined {
    return this.isRecord(name) ? undefined : this.#declared.get(name)?.metric;
  }

  list(): Metric[] {
    return this.#current().map(({ metric }) => metric);
  }

  listIncluded(): Promise<Included> | undefined {
    if (this.#registries.length === 0) return undefined;
    // What is left out is for the export to report.
    return this.#readRegistries(() => {}).then(({ families, errors }) => ({
      metrics: families.flatMap(seriesOf).filter(({ name }) => !this.find(name)),
      errors,
    }));
  }

  async export(onWarning?: Warn): Promise<string> {
    return this.exporter.write(await this.collect(), onWarning);
  }

  async collect(): Promise<Collection> {
    const warnings: string[] = [];
    const warn: Warn = (warning) => warnings.push(warning);
    const { families, errors } = await this.#readRegistries(warn);
    return { declared: this.#current().map((one) => readingOf(one, warn)), included: families, errors, warnings };
  }

  async #readRegistries(warn: Warn): Promise<{ families: Family[]; errors: Error[] }> {
    const results = await Promise.allSettled(this.#registries.map(textOf));
    const errors: Error[] = [];
    const families = results.flatMap((result, at) => {
      if (result.status === 'fulfilled') return readPrometheus(result.value, warn);
      const message = `Cannot collect the metrics of included registry ${at + 1}: ${messageOf(result.reason)}`;
      errors.push(new Error(this.scrub(message), { cause: result.reason }));
      return [];
    });
    return { families: withoutClashes(mergeFamilies(families, warn), warn), errors };
  }

  /** All but those whose name a record has taken since. */
  #current(): Declared[] {
    return [...this.#declared.values()].filter(({ metric }) => !this.isRecord(metric.name));
  }

  #declare(name: string, kind: Metric['kind'], options: MetricOptions = {}): Gauge {
    refuseBadName(name);
    if ('labelNames' in options || 'labels' in options) throw new TypeError(noLabels(name));
    refuseUnknownKeys(name, options, ['description', 'read', 'replaceable']);
    const { description, read, replaceable } = options;
    const isFree = !this.isTaken(name) && !this.isRecord(name);
    if (!isFree && !replaceable) throw new TypeError(`${name} is already declared.`);
    const metric = new Tally(name, kind, String(description ?? ''), (warning) => this.log.warn({}, warning));
    if (read) Object.defineProperty(metric, 'value', { get: () => readOrNaN(read) });
    if (isFree) this.#declared.set(name, { metric, read, replaceable: Boolean(replaceable) });
    return metric;
  }
}

async function textOf(registry: Registry): Promise<string> {
  const text = await registry.metrics();
  if (typeof text !== 'string') throw new TypeError('its metrics() gave no text.');
  return text;
}

export function seriesOf({ name: family, type, help, samples }: Family): IncludedMetric[] {
  return samples.map((sample) => ({
    name: seriesName(sample),
    // A histogram's and a summary's suffixed samples only grow, as a counter does.
    kind: type === 'counter' || sample.name !== family ? 'counter' : 'gauge',
    description: help,
    value: sample.value,
    groups: [sample.name, family],
  }));
}

function readingOf({ metric, read, replaceable }: Declared, warn: Warn): Collection['declared'][number] {
  const { name, kind, description } = metric;
  const onError = (error: unknown): void => warn(`${name} is NaN, since reading it failed: ${messageOf(error)}`);
  return { name, kind, description, replaceable, value: read ? readOrNaN(read, onError) : metric.value };
}

/** One broken gauge must not hide all the others. */
function readOrNaN(read: () => number, onError?: (error: unknown) => void): number {
  try {
    return Number(read());
  } catch (error) {
    onError?.(error);
    return Number.NaN;
  }
}
