import type { ProcessAnswer, ProcessGroup } from '../core/processes.js';
import { type Family, mergeFamilies, type Reading, type Warn, withoutClashes } from '../protocol/metric-families.js';
import { seriesName } from '../protocol/prometheus.js';
import { CollectedMetrics } from '../records/metrics/collected.js';
import { type MetricSnapshot, withoutCause } from '../records/metrics/exporter.js';
import type { MetricTable } from '../records/metrics/table.js';
import { CounterTotals } from './counter-totals.js';

/** A process that is killed takes with it what it has counted since the last round. */
const ROUND_MS = 1000;

/** The metrics of all processes as one set: counters added up, and everything else with a `pid` label. */
export class ServiceMetrics {
  readonly #totals: CounterTotals;
  readonly #collectInEach: () => Promise<ProcessAnswer<MetricSnapshot>[]>;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    metrics: MetricTable,
    private readonly processes: ProcessGroup,
  ) {
    metrics.service = new CollectedMetrics(() => this.#collect(), metrics.exporter);
    this.#totals = new CounterTotals(metrics, processes);
    this.#collectInEach = processes.inEach('metrics.collect', async () => {
      const snapshot = await metrics.collect();
      return { ...snapshot, errors: snapshot.errors.map(withoutCause) };
    });
  }

  start(): void {
    void this.#update();
    this.#timer = setInterval(() => this.processes.role === 'leader' && this.#update(), ROUND_MS).unref();
  }

  stop(): Promise<void> {
    clearInterval(this.#timer);
    return this.#update();
  }

  async #update(): Promise<void> {
    await this.#totals.update().catch(() => {});
  }

  async #collect(): Promise<MetricSnapshot> {
    const [totals, answers] = await Promise.all([this.#totals.update(), this.#collectInEach()]);
    const declared = new Map<string, MetricSnapshot['declared'][number]>();
    const families: Family[] = [];
    const errors: Error[] = [];
    const warnings: string[] = [];
    for (const { pid, socket, value: snapshot, error = 'it is not responding' } of answers) {
      if (!snapshot) {
        warnings.push(`The gauges and registries of process ${pid} are left out, since ${error}.`);
        continue;
      }
      // The private socket's suffix is the pid, made unique where containers share one.
      const labels = { pid: socket?.slice(socket.lastIndexOf('.') + 1) ?? String(pid) };
      for (const reading of snapshot.declared) {
        const { name, kind, value } = reading;
        const start = kind === 'counter' ? { value: totals.get(name) ?? 0 } : { series: [] };
        const merged = declared.get(name) ?? { ...reading, ...start };
        declared.set(name, merged);
        if (kind === 'gauge') merged.series?.push({ labels, value });
      }
      for (const family of snapshot.included) {
        const samples = family.samples.map((sample) => ({ ...sample, labels: { ...labels, ...sample.labels } }));
        families.push({ ...family, samples });
      }
      errors.push(...snapshot.errors.map(({ message }) => new Error(`${message} (in process ${pid})`)));
      warnings.push(...snapshot.warnings);
    }
    const warn: Warn = (warning) => warnings.push(warning);
    const included = withoutClashes(mergeFamilies(families, warn), warn);
    // The leader's gauges tell of the whole service already.
    const labelled = (answers.find(({ role }) => role === 'leader')?.value?.labelled ?? [])
      .filter(({ name }) => !declared.has(name))
      .map((reading) => (reading.kind === 'counter' ? withTotals(reading, totals) : reading));
    return { declared: [...declared.values()], labelled, included, errors, warnings };
  }
}

function withTotals(reading: Reading, totals: Map<string, number>): Reading {
  const { name, series = [] } = reading;
  return {
    ...reading,
    series: series.map((one) => ({ ...one, value: totals.get(seriesName({ name, ...one })) ?? 0 })),
  };
}
