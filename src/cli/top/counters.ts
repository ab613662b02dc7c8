const MOST_POINTS = 60;
const RANKED_POINTS = 5;

export interface Counter {
  name: string;
  value: number;
  /** Per second, oldest first. */
  rates: number[];
}

export function appended(points: readonly number[], point: number): number[] {
  return [...points.slice(1 - MOST_POINTS), point];
}

/** Turns readings of counters into rates. */
export class Counters {
  #all = new Map<string, Counter>();
  #readAt: number | undefined;

  add(readings: ReadonlyMap<string, number>, now: number): void {
    const seconds = (now - (this.#readAt ?? Number.NaN)) / 1000;
    const counters = [...readings].map(([name, value]): [string, Counter] => {
      const { value: before = Number.NaN, rates = [] } = this.#all.get(name) ?? {};
      const rate = (value - before) / seconds;
      // A counter that fell has started again, at a time that we do not know.
      return [name, { name, value, rates: rate >= 0 && Number.isFinite(rate) ? appended(rates, rate) : rates }];
    });
    this.#all = new Map(counters);
    this.#readAt = now;
  }

  /** The next reading does not continue the last. */
  interrupt(): void {
    this.#readAt = undefined;
  }

  /** Ranked over several samples, so that rows do not swap places at each. */
  busiest(): Counter[] {
    const recent = ({ rates }: Counter): number => rates.slice(-RANKED_POINTS).reduce((sum, rate) => sum + rate, 0);
    return [...this.#all.values()].sort((a, b) => recent(b) - recent(a) || b.value - a.value);
  }
}
