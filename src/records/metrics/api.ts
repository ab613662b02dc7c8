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
  /** Asked for the value at each lookup, for a number that the service already keeps. It has 900 ms. */
  read?: () => number | PromiseLike<number>;
  /** Gives way to any other metric or record of its name, declared earlier or later. Built-in metrics do. */
  replaceable?: boolean;
}

export interface PromClientRegistry {
  metrics(): string | Promise<string>;
}

/** One series of an included registry, with a name such as `wait_bucket{le="1"}`. */
export interface IncludedMetric extends Metric {
  /** The names that it shares with other series: its own without the labels, and its family's. */
  readonly groups: readonly string[];
}

export interface IncludedMetrics {
  metrics: IncludedMetric[];
  /** One for each registry, or metric of one, that could not be read. */
  errors: Error[];
}

/** The numbers that operators can read. */
export interface Metrics {
  counter(name: string, options?: MetricOptions): Counter;
  gauge(name: string, options?: MetricOptions): Gauge;
  /** Adds a prom-client registry to the export and to lookups. */
  include(registry: PromClientRegistry): void;
  /**
   * The metrics of all processes of a shared service, which `listIncluded` then gives whole. In any other service
   * they are this process's.
   */
  readonly service: MetricSource;
  find(name: string): Metric | undefined;
  list(): Metric[];
  /**
   * Makes the `value` of these metrics current, and gives those for which that cannot be done. It returns
   * undefined if there is nothing to wait for, as when no `read` function is async.
   */
  refresh(metrics: readonly Metric[]): Promise<Set<Metric>> | undefined;
  /** Reads the included registries. With none it returns undefined, so that a caller need not wait. */
  listIncluded(): Promise<IncludedMetrics> | undefined;
  /**
   * All metrics, in Prometheus's text format. What cannot be collected is left out, and it rejects only if that
   * leaves none of the service's own.
   *
   * @param onWarning told of each metric that was renamed, left out or unreadable
   */
  export(onWarning?: (warning: string) => void): Promise<string>;
}

export type MetricSource = Pick<Metrics, 'find' | 'list' | 'refresh' | 'listIncluded' | 'export'>;
