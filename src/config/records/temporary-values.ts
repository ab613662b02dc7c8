import type { Store, Writes } from '../../state/store.js';
import { Timer } from '../../support/time.js';
import { isSame } from '../../support/values.js';
import type { Candidate, TemporaryEnd } from '../commit/candidate.js';
import type { Report } from '../commit/report.js';
import type { Participant, Step } from '../commit/step.js';
import type { Renames } from './renames.js';

const RETRY_MS = 2000;

/** Keeps the ends of the values that were set for a time, and has each one ended when it is due. */
export class TemporaryValues implements Participant {
  /** Why the last attempt to end a value failed. */
  problems: string[] = [];
  readonly #stored: ReadonlyMap<string, TemporaryEnd>;
  readonly #timer = new Timer();
  #isStarted = false;

  constructor(
    store: Store,
    private readonly renames: Renames,
    /** Ends those that are due, if it can. It never rejects. */
    private readonly endDue: () => Promise<void>,
  ) {
    this.#stored = store.table('temporary');
  }

  /** By the name that each record is declared under. */
  get ends(): Map<string, TemporaryEnd> {
    return new Map([...this.#stored].map(([name, end]) => [this.renames.declaredName(name), end]));
  }

  get due(): [name: string, end: TemporaryEnd][] {
    return [...this.ends].filter(([, { until }]) => until <= Date.now());
  }

  plan({ records, unusedValues, ends }: Candidate, report: Report): Step[] {
    if (this.#stored.size === 0 && !ends?.size) return [];
    const before = this.ends;
    const named = [...before.keys()].filter((name) => records?.has(name) || unusedValues?.has(name));
    const temporary: Writes[string] = [];
    for (const name of new Set([...named, ...(ends?.keys() ?? [])])) {
      const former = before.get(name) ?? null;
      const next = ends?.get(name) ?? null;
      if (isSame(former, next)) continue;
      report.formerEnds.push([name, former]);
      temporary.push(...this.renames.aliasesOf(name).map((alias): [string, null] => [alias, null]), [name, next]);
      if (former && !next && former.until > Date.now()) {
        report.notes.push(`${name} was to go back at ${new Date(former.until).toISOString()}, and now will not.`);
      }
      if (next && next.until <= Date.now())
        report.notes.push(`${name} was set for a time that has passed, so it goes back at once.`);
    }
    if (temporary.length === 0) return [];
    return [
      { label: 'The temporary values', actions: {}, writes: () => ({ temporary }), publish: () => this.#watch(0) },
    ];
  }

  start(): void {
    this.#isStarted = true;
    this.#watch(0);
  }

  stop(): void {
    this.#isStarted = false;
    this.#timer.clear();
  }

  #watch(notBefore: number): void {
    const next = [...this.#stored.values()].reduce((soonest, { until }) => Math.min(soonest, until), Infinity);
    if (next > Date.now()) this.problems = [];
    if (next === Infinity || !this.#isStarted) this.#timer.clear();
    else this.#timer.set(Math.max(next, notBefore), () => void this.#onDue());
  }

  async #onDue(): Promise<void> {
    await this.endDue();
    this.#watch(this.due.length > 0 ? Date.now() + RETRY_MS : 0);
  }
}
