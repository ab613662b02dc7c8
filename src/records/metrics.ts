import { writePrometheus } from '../protocol/prometheus.js';
import { refuseUnknownKeys } from '../support/options.js';
import { refuseBadName } from './definition.js';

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
}

/** The numbers that operators can read. */
export interface Metrics {
  counter(name: string, options?: MetricOptions): Counter;
  gauge(name: string, options?: MetricOptions): Gauge;
  /** Adds a prom-client registry to what `export` gives. */
  include(registry: { metrics(): string | Promise<string> }): void;
  find(name: string): Metric | undefined;
  list(): Metric[];
  /** All metrics, in Prometheus's text format. */
  export(): Promise<string>;
}

class Tally implements Gauge {
  value = 0;

  constructor(
    readonly name: string,
    readonly kind: Metric['kind'],
    readonly description: string,
  ) {}

  inc(amount = 1): void {
    this.value += amount;
  }

  dec(amount = 1): void {
    this.value -= amount;
  }

  set(value: number): void {
    this.value = value;
  }
}

export class MetricTable implements Metrics {
  readonly #metrics = new Map<string, Metric>();
  readonly #registries: { metrics(): string | Promise<string> }[] = [];

  constructor(private readonly isRecord: (name: string) => boolean) {}

  counter(name: string, options?: MetricOptions): Counter {
    return this.#declare(name, 'counter', options);
  }

  gauge(name: string, options?: MetricOptions): Gauge {
    return this.#declare(name, 'gauge', options);
  }

  include(registry: { metrics(): string | Promise<string> }): void {
    if (typeof registry?.metrics !== 'function') throw new TypeError('include() takes a prom-client registry.');
    if (!this.#registries.includes(registry)) this.#registries.push(registry);
  }

  find(name: string): Metric | undefined {
    return this.#metrics.get(name);
  }

  list(): Metric[] {
    return [...this.#metrics.values()];
  }

  async export(): Promise<string> {
    const included = await Promise.all(this.#registries.map((registry) => registry.metrics()));
    return [writePrometheus(this.#metrics.values()), ...included.map((text) => `${text.trimEnd()}\n`)].join('');
  }

  #declare(name: string, kind: Metric['kind'], options: MetricOptions = {}): Gauge {
    refuseBadName(name);
    refuseUnknownKeys(name, options, ['description', 'read']);
    if (this.#metrics.has(name) || this.isRecord(name)) throw new TypeError(`${name} is already declared.`);
    const { description = '', read } = options;
    const metric = new Tally(name, kind, description);
    if (read) Object.defineProperty(metric, 'value', { get: () => readOrNaN(read) });
    this.#metrics.set(name, metric);
    return metric;
  }
}

/** One broken gauge must not hide all the others. */
function readOrNaN(read: () => number): number {
  try {
    return Number(read());
  } catch {
    return Number.NaN;
  }
}
