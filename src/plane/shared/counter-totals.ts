import type { MetricTable } from '../../records/metrics/table.js';
import { Mutex } from '../../support/time.js';
import type { ProcessGroup } from '../processes.js';

type Counts = Map<string, number>;

/** What a process has counted that is not in the totals yet. */
interface CounterDeltas {
  increases: Counts;
  hasTotals: boolean;
}

/**
 * The sum of each counter over all processes, those that have ended too. In each round the leader adds up the
 * processes' deltas, and then tells all of them the totals and whose deltas are in them. So any of them can take over,
 * and a delta that comes too late is sent again.
 */
export class CounterTotals {
  readonly #totals: Counts = new Map();
  /** The value of each counter here, as far as it is in the totals. */
  readonly #counted: Counts = new Map();
  readonly #mutex = new Mutex();
  #reported: { round: number; values: Counts } | undefined;
  #hasTotals = false;
  /** Brings the totals up to date, and gives them. */
  readonly update: () => Promise<Counts>;

  constructor(
    private readonly metrics: MetricTable,
    processes: ProcessGroup,
  ) {
    const gather = processes.inEach('counters.offer', (round: number) => this.#deltas(round));
    const announce = processes.inAll('counters.totals', (round: number, sockets: unknown[], totals: Counts) =>
      this.#applyTotals(round, sockets.includes(processes.socket), totals),
    );
    const runRound = async (): Promise<Counts> => {
      // Rounds of different leaders must not be mistaken for each other.
      const round = Math.random();
      const allDeltas = (await gather(round)).flatMap(({ socket, value }) => (value ? [{ socket, ...value }] : []));
      const changed: Counts = new Map(allDeltas.every(({ hasTotals }) => hasTotals) ? [] : this.#totals);
      for (const { increases } of allDeltas) {
        for (const [name, increase] of increases)
          changed.set(name, (changed.get(name) ?? this.#totals.get(name) ?? 0) + increase);
      }
      const sockets = allDeltas.map(({ socket }) => socket);
      if (changed.size > 0) announce(round, sockets, changed);
      return this.#totals;
    };
    const update = processes.inLeader('counters.update', () => this.#mutex.run(runRound));
    this.update = () => update({});
  }

  #deltas(round: number): CounterDeltas {
    const values: Counts = new Map();
    const increases: Counts = new Map();
    for (const metric of this.metrics.list()) {
      const value = metric.kind === 'counter' ? metric.value : Number.NaN;
      const counted = this.#counted.get(metric.name) ?? 0;
      if (!Number.isFinite(value) || value === counted) continue;
      values.set(metric.name, value);
      // A counter that has fallen has started anew.
      increases.set(metric.name, value > counted ? value - counted : Math.max(0, value));
    }
    this.#reported = { round, values };
    return { increases, hasTotals: this.#hasTotals };
  }

  #applyTotals(round: number, isCounted: boolean, totals: Counts): void {
    for (const [name, total] of totals) this.#totals.set(name, total);
    if (!isCounted || this.#reported?.round !== round) return;
    for (const [name, value] of this.#reported.values) this.#counted.set(name, value);
    this.#hasTotals = true;
  }
}
