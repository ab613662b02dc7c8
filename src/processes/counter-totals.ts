import type { ProcessGroup } from '../core/processes.js';
import type { MetricTable } from '../records/metrics/table.js';
import { Mutex } from '../support/time.js';

type Counts = Map<string, number>;

/**
 * The totals are the sum of their parts. A leader that can learn no totals begins a part of its own, from zero, so that
 * a process which answers only later can add what it knows. A part only grows, so of two copies the higher is right.
 */
type Parts = Map<string, Counts>;

/** The one part that holds the totals of a leader whose release has no parts. */
const WHOLE = '';

/** What a process has counted that is not in the totals yet. */
interface CounterDeltas {
  increases: Counts;
  hasTotals: boolean;
  /** All that it knows, for a leader that has not counted it yet. */
  parts?: Parts | undefined;
}

/** What a round changed. Earlier releases neither send nor read it. */
interface Changes {
  leader: string;
  parts: Parts;
}

/**
 * The sum of each counter over all processes, those that have ended too. In each round the leader adds up the
 * processes' deltas, and then tells all of them the totals and whose deltas are in them. So any of them can take over,
 * and a delta that comes too late is sent again.
 */
export class CounterTotals {
  readonly #id = String(Math.random());
  #parts: Parts = new Map();
  /** The value of each counter here, as far as it is in the totals. */
  readonly #counted: Counts = new Map();
  readonly #mutex = new Mutex();
  #reported: { round: number; values: Counts } | undefined;
  /** The leader that last counted this process. */
  #leader: string | undefined;
  /** Brings the totals up to date, and gives them. */
  readonly update: () => Promise<Counts>;

  constructor(
    private readonly metrics: MetricTable,
    processes: ProcessGroup,
  ) {
    const gather = processes.inEach('counters.offer', (round: number, leader?: string) => this.#deltas(round, leader));
    const announce = processes.inAll(
      'counters.totals',
      (round: number, sockets: unknown[], totals: Counts, changes?: Changes) =>
        this.#applyTotals(round, sockets.includes(processes.socket), totals, changes),
    );
    const runRound = async (): Promise<Counts> => {
      // Rounds of different leaders must not be mistaken for each other.
      const round = Math.random();
      const allDeltas = (await gather(round, this.#id)).flatMap(({ socket, value }) =>
        value ? [{ socket, ...value }] : [],
      );
      const parts = this.#addUp(allDeltas);
      const totals = sumOf(this.#parts);
      const names = [...parts.values()].flatMap((counts) => [...counts.keys()]);
      const changed: Counts = new Map(names.map((name) => [name, totals.get(name) ?? 0]));
      const sockets = allDeltas.map(({ socket }) => socket);
      if (changed.size > 0) announce(round, sockets, changed, { leader: this.#id, parts });
      // The links write at the next tick. A total that is shown before then would fall if this process were killed.
      await new Promise((resolve) => process.nextTick(resolve));
      return totals;
    };
    const update = processes.inLeader('counters.update', () => this.#mutex.run(runRound));
    this.update = () => update({});
  }

  /** Takes in what the processes know and have counted, and gives what they must be told. */
  #addUp(allDeltas: CounterDeltas[]): Parts {
    for (const { parts } of allDeltas) if (parts) merge(this.#parts, parts);
    const [[id, counts] = [this.#id, new Map() as Counts]] = this.#parts;
    const changed: Counts = new Map();
    for (const { increases } of allDeltas) {
      for (const [name, increase] of increases)
        changed.set(name, (changed.get(name) ?? counts.get(name) ?? 0) + increase);
    }
    const parts: Parts = new Map(changed.size > 0 ? [[id, changed]] : []);
    merge(this.#parts, parts);
    return allDeltas.some(({ hasTotals, parts }) => parts || !hasTotals) ? this.#parts : parts;
  }

  #deltas(round: number, leader: string | undefined): CounterDeltas {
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
    const isNewLeader = leader !== undefined && leader !== this.#leader;
    return { increases, hasTotals: this.#leader !== undefined, parts: isNewLeader ? this.#parts : undefined };
  }

  #applyTotals(round: number, isCounted: boolean, totals: Counts, changes: Changes | undefined): void {
    const reported = isCounted && this.#reported?.round === round ? this.#reported : undefined;
    // Until a process has been told all totals, a few of them would pass for all.
    if (!reported && this.#leader === undefined) return;
    if (changes) merge(this.#parts, changes.parts);
    else this.#parts = new Map([[WHOLE, new Map([...sumOf(this.#parts), ...totals])]]);
    if (!reported) return;
    for (const [name, value] of reported.values) this.#counted.set(name, value);
    this.#leader = changes?.leader ?? WHOLE;
  }
}

function merge(into: Parts, parts: Parts): void {
  for (const [id, counts] of parts) {
    const own: Counts = into.get(id) ?? new Map();
    into.set(id, own);
    for (const [name, count] of counts) own.set(name, Math.max(count, own.get(name) ?? 0));
  }
}

function sumOf(parts: Parts): Counts {
  const [first = new Map() as Counts, ...others] = parts.values();
  if (others.length === 0) return first;
  const totals = new Map(first);
  for (const counts of others) for (const [name, count] of counts) totals.set(name, count + (totals.get(name) ?? 0));
  return totals;
}
