// The dedicated thread's copies of the records and the metrics.
import type { Metric } from '../../records/metrics/api.js';
import { CellMetric } from '../../records/metrics/cells.js';
import type { Exporter } from '../../records/metrics/exporter.js';
import { MetricReader, type SampledValues } from '../../records/metrics/reader.js';
import { findByName } from '../../records/names.js';
import type { RecordInfo } from '../../records/record.js';
import type { MainThread } from './main-thread.js';
import type { CopyUpdate, MetricInfo } from './messages.js';

export class RecordsCopy {
  readonly entries = new Map<string, RecordInfo>();
  readonly renamed = new Map<string, RecordInfo>();
  /** In the order of declaration. */
  readonly #all: RecordInfo[] = [];

  constructor(readonly prefix: string) {}

  put(info: RecordInfo): void {
    this.#all[info.order] = info;
    this.entries.set(info.name, info);
    if (info.renamedFrom) this.renamed.set(info.renamedFrom, info);
  }

  change({ orders, values, areSet }: NonNullable<CopyUpdate['changes']>): void {
    orders.forEach((order, at) => {
      Object.assign(this.#all[order] as RecordInfo, { value: values[at], isSet: areSet[at] });
    });
  }

  describe(name: string): RecordInfo | undefined {
    return findByName(name, this);
  }

  list(): RecordInfo[] {
    return [...this.entries.values()];
  }
}

export class MetricsCopy extends MetricReader {
  hasRegistries = false;
  /** The metrics with a `read` function, each of which holds what that last gave. */
  readonly #sampled = new Set<Metric>();

  constructor(
    records: RecordsCopy,
    exporter: Exporter,
    private readonly main: MainThread,
  ) {
    super((name) => records.entries.has(name), exporter);
  }

  put({ name, kind, description, cell, replaceable }: MetricInfo): void {
    const metric = cell
      ? new CellMetric(name, kind, description, cell)
      : { name, kind, description, value: Number.NaN };
    if (!cell) this.#sampled.add(metric);
    this.declared.set(name, { metric, cell, replaceable });
  }

  sample(names: string[], withRegistries: boolean): Promise<SampledValues | undefined> {
    return this.main.ask('sample', names, withRegistries);
  }

  refresh(metrics: readonly Metric[]): Promise<Set<Metric>> | undefined {
    const stale = this.#sampled.size > 0 ? metrics.filter((metric) => this.#sampled.has(metric)) : [];
    if (stale.length === 0) return undefined;
    const names = stale.map(({ name }) => name);
    return this.sample(names, false).then((sample) => {
      for (const metric of stale) {
        const value = sample?.values.get(metric.name);
        Object.assign(metric, { value: typeof value === 'number' ? value : Number.NaN });
      }
      return new Set(sample ? [] : stale);
    });
  }
}
