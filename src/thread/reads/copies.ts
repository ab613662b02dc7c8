// The dedicated thread's copies of the records and the metrics.
import type { Metric } from '../../records/metrics/api.js';
import { CellMetric } from '../../records/metrics/cells.js';
import type { Exporter, MetricSnapshot } from '../../records/metrics/exporter.js';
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
      const info = this.#all[order] as { value: unknown; isSet: unknown };
      info.value = values[at];
      info.isSet = areSet[at];
    });
  }

  describe(name: string): RecordInfo | undefined {
    return findByName(name, this);
  }

  get(name: string): RecordInfo {
    const info = this.describe(name);
    if (!info) throw new Error(`There is no record ${name}.`);
    return info;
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

  put({ name, kind, description, cell, replaceable, series }: MetricInfo): void {
    const metric = cell
      ? new CellMetric(name, kind, description, cell)
      : { name, kind, description, value: Number.NaN };
    if (!cell) this.#sampled.add(metric);
    if (cell && series?.labels.kind === 'not_responding') {
      // The main thread cannot count itself.
      Object.defineProperty(metric, 'value', { get: () => Number(cell.cells[cell.at]) + Number(this.main.isStuck) });
    }
    this.declared.set(name, { metric, cell, replaceable, series });
  }

  /** What a stuck leader can still export of the whole service. Its own counts would pass for totals that fell. */
  whileStuck(warning: string): MetricSnapshot {
    const labelled = this.labelled().filter(({ kind }) => kind === 'gauge');
    const version = this.declared.get('sockctl.config.version');
    if (version?.replaceable) {
      const { metric } = version;
      labelled.push({
        ...metric,
        value: metric.value,
        series: [{ labels: { pid: `${process.pid}` }, value: metric.value }],
      });
    }
    return { declared: [], labelled, included: [], errors: [], warnings: [warning] };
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
