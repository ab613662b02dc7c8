import type { Reading, Warn } from '../../protocol/metric-families.js';
import { seriesName } from '../../protocol/prometheus.js';
import type { IncludedMetric, IncludedMetrics, MetricSource } from './api.js';
import type { Exporter, MetricSnapshot } from './exporter.js';
import { seriesOf } from './reader.js';

/** Metrics that can only be read all at once and asynchronously, such as those of several processes. */
export class CollectedMetrics implements MetricSource {
  constructor(
    readonly collect: () => Promise<MetricSnapshot>,
    private readonly exporter: Exporter,
    /** What is exported if collecting fails. */
    private readonly fallback?: (error: Error) => MetricSnapshot,
  ) {}

  find(): undefined {
    return undefined;
  }

  list(): [] {
    return [];
  }

  refresh(): undefined {
    return undefined;
  }

  async listIncluded(): Promise<IncludedMetrics> {
    const { declared: plain, labelled = [], included, errors } = await this.collect();
    const declared = [...plain, ...labelled];
    const names = new Set(declared.map(({ name }) => name));
    const others = included.flatMap(seriesOf).filter(({ name, groups }) => !names.has(groups[0] ?? name));
    return { metrics: [...declared.flatMap(seriesOfDeclared), ...others], errors };
  }

  async export(onWarning?: Warn): Promise<string> {
    return this.exporter.write(await this.collect().catch(this.fallback), onWarning);
  }
}

function seriesOfDeclared(reading: Reading): IncludedMetric[] {
  const { name, kind, description = '', value, series = [{ labels: {}, value }] } = reading;
  return series.map((one) => ({
    name: seriesName({ name, ...one }),
    kind,
    description,
    value: one.value,
    groups: [name],
  }));
}
