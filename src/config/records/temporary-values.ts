import type { StatusProblem } from '../../problems/problems.js';
import type { Store, Writes } from '../../state/store.js';
import { isoTimeOf, msLeft } from '../../support/time.js';
import { isSame } from '../../support/values.js';
import { DeadlineTasks } from '../commit/background.js';
import type { Candidate, TemporaryEnd } from '../commit/candidate.js';
import type { CommitQueue } from '../commit/queue.js';
import type { Report } from '../commit/report.js';
import type { Participant, Step } from '../commit/step.js';
import type { Renames } from './renames.js';

/** How often a value that is due looks whether it must still wait. */
const POLL_MS = 500;

interface Expiry {
  queue: CommitQueue;
  mustWait(): boolean;
  /** Ends the values that have this `until`, if it can. It never rejects. */
  end(until: number): Promise<void>;
}

/** Keeps the ends of the values that were set for a time, and has each one ended when it is due. */
export class TemporaryValues implements Participant {
  /** Why the last attempt to end some values failed, by their `until`. */
  readonly refusals = new Map<number, StatusProblem>();
  readonly #stored: ReadonlyMap<string, TemporaryEnd>;
  readonly #tasks: DeadlineTasks;
  #isStarted = false;

  constructor(
    store: Store,
    private readonly renames: Renames,
    { queue, mustWait, end }: Expiry,
  ) {
    this.#stored = store.table('temporary');
    this.#tasks = new DeadlineTasks(queue, end, (deadline) =>
      mustWait() ? Math.max(msLeft(deadline), POLL_MS) : msLeft(deadline),
    );
  }

  get problems(): StatusProblem[] {
    return [...this.refusals.values()];
  }

  /** By the name that each record is declared under. */
  get ends(): Map<string, TemporaryEnd> {
    return new Map([...this.#stored].map(([name, end]) => [this.renames.declaredName(name), end]));
  }

  get due(): [name: string, end: TemporaryEnd][] {
    return [...this.ends].filter(([, end]) => msLeft(end) <= 0);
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
      if (former && !next && msLeft(former) > 0) {
        report.notes.push(`${name} was to go back at ${isoTimeOf(former)}, and now will not.`);
      }
      if (next && msLeft(next) <= 0)
        report.notes.push(`${name} was set for a time that has passed, so it goes back at once.`);
    }
    if (temporary.length === 0) return [];
    return [
      { label: 'The temporary values', actions: {}, writes: () => ({ temporary }), publish: () => this.#watch() },
    ];
  }

  start(): void {
    this.#isStarted = true;
    this.#watch();
  }

  stop(): void {
    this.#isStarted = false;
    this.#watch();
  }

  #watch(): void {
    const ends = [...this.#stored.values()];
    for (const time of this.refusals.keys()) if (!ends.some(({ until }) => until === time)) this.refusals.delete(time);
    this.#tasks.watch(this.#isStarted ? ends : []);
  }
}
