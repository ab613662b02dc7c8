import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { type Family, mergeFamilies, type Reading, type Warn, withoutClashes } from '../../protocol/metric-families.js';
import { seriesName } from '../../protocol/prometheus.js';
import { readPrometheus } from '../../protocol/prometheus-reader.js';
import type { IncludedMetric, IncludedMetrics, Metric, MetricSource } from './api.js';
import type { Cell } from './cells.js';
import type { Exporter, MetricSnapshot } from './exporter.js';

const NEEDS_MAIN_THREAD = 'left out, since only the main thread can read that, and it is not responding.';

export interface DeclaredMetric {
  metric: Metric;
  /** Undefined for a metric with a `read` function. */
  cell: Cell | undefined;
  replaceable: boolean;
  /** Set for one series of a built-in metric with labels. It does not exist while it is NaN. */
  series?: { family: string; labels: Record<string, string> } | undefined;
}

/** What only the host's own code can tell. */
export interface SampledValues {
  /** By name: what each `read` function gave, or the message of what it threw. */
  values: Map<string, number | string>;
  /** What each included registry gave. */
  texts: (string | Error)[];
}

/** Lookups and the export of one process's metrics, on the main thread and on the dedicated one. */
export abstract class MetricReader implements MetricSource {
  service: MetricSource = this;
  readonly declared = new Map<string, DeclaredMetric>();

  constructor(
    protected readonly isRecord: (name: string) => boolean,
    readonly exporter: Exporter,
  ) {}

  abstract get hasRegistries(): boolean;

  /** Gives nothing if the main thread is stuck. */
  abstract sample(names: string[], withRegistries: boolean): Promise<SampledValues | undefined>;

  abstract refresh(metrics: readonly Metric[]): Promise<Set<Metric>> | undefined;

  find(name: string): Metric | undefined {
    const declared = this.declared.get(name);
    return declared && this.#isCurrent(declared) ? declared.metric : undefined;
  }

  list(): Metric[] {
    return [...this.declared.values()].filter((declared) => this.#isCurrent(declared)).map(({ metric }) => metric);
  }

  listIncluded(): Promise<IncludedMetrics> | undefined {
    if (!this.hasRegistries) return undefined;
    return this.sample([], true).then((sample) => {
      const unread = new ExecutionError(ProblemCode.NotResponding, `The included registries are ${NEEDS_MAIN_THREAD}`);
      if (!sample) return { metrics: [], errors: [unread] };
      // What is left out is for the export to report.
      const { included, errors } = parse(sample.texts, () => {});
      return { metrics: included.flatMap(seriesOf).filter(({ name }) => !this.find(name)), errors };
    });
  }

  async export(onWarning?: Warn): Promise<string> {
    return this.exporter.write(await this.collect(), onWarning);
  }

  async collect(): Promise<MetricSnapshot> {
    const current: DeclaredMetric[] = [];
    const names: string[] = [];
    for (const one of this.declared.values()) {
      if (one.series || !this.#isCurrent(one)) continue;
      current.push(one);
      if (!one.cell) names.push(one.metric.name);
    }
    const sample = names.length > 0 || this.hasRegistries ? await this.sample(names, true) : undefined;
    const warnings: string[] = [];
    const parsed = parse(sample?.texts ?? [], (warning) => warnings.push(warning));
    const declared: MetricSnapshot['declared'] = [];
    for (const { metric, cell, replaceable } of current) {
      const { name, kind, description } = metric;
      const value = cell ? metric.value : sample?.values.get(name);
      if (value === undefined) warnings.push(`${name} is ${NEEDS_MAIN_THREAD}`);
      else
        declared.push({ name, kind, description, replaceable, value: typeof value === 'number' ? value : Number.NaN });
      if (typeof value === 'string') warnings.push(`${name} is NaN, since reading it failed: ${value}`);
    }
    if (!sample && this.hasRegistries) warnings.push(`The included registries are ${NEEDS_MAIN_THREAD}`);
    return { declared, labelled: this.labelled(), ...parsed, warnings };
  }

  labelled(): Reading[] {
    const readings = new Map<string, Required<Reading>>();
    for (const declared of this.declared.values()) {
      const { metric, series } = declared;
      if (!series || !this.#isCurrent(declared)) continue;
      const { family: name, labels } = series;
      const { kind, description, value } = metric;
      const reading = readings.get(name) ?? { name, kind, description, value: Number.NaN, series: [] };
      readings.set(name, reading);
      reading.series.push({ labels, value });
    }
    return [...readings.values()];
  }

  /** A replaceable metric gives way to a record of its name, and a built-in series to a metric of its family's too. */
  #isCurrent({ metric, series, replaceable }: DeclaredMetric): boolean {
    if (!series) return !replaceable || !this.isRecord(metric.name);
    return !Number.isNaN(metric.value) && !this.isRecord(series.family) && !this.declared.has(series.family);
  }
}

function parse(texts: SampledValues['texts'], warn: Warn): Pick<MetricSnapshot, 'included' | 'errors'> {
  const families = texts.flatMap((text) => (typeof text === 'string' ? readPrometheus(text, warn) : []));
  const errors = texts.filter((text) => typeof text !== 'string');
  return { included: withoutClashes(mergeFamilies(families, warn), warn), errors };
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
