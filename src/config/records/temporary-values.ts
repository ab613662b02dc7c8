import type { StatusProblem } from '../../problems/problems.js';
import { CollectionType } from '../../records/collections.js';
import type { RecordTable } from '../../records/records.js';
import type { Store, Writes } from '../../state/store.js';
import { MASK } from '../../support/secrets.js';
import { type Deadline, isoTimeOf, msLeft } from '../../support/time.js';
import { isSame, textFrom, type Value } from '../../support/values.js';
import { DeadlineTasks } from '../commit/background.js';
import type { Candidate, TemporaryEnd, TimedEntry } from '../commit/candidate.js';
import type { CommitQueue } from '../commit/queue.js';
import type { Report } from '../commit/report.js';
import type { Participant, Step } from '../commit/step.js';
import { collectionOf, entriesIn, isSamePlace, itemAt, withItem } from './entries.js';
import type { Renames } from './renames.js';

/** How often a value that is due looks whether it must still wait. */
const POLL_MS = 500;

interface Expiry {
  queue: CommitQueue;
  mustWait(): boolean;
  /** Ends the values that have this `until`, if it can. It never rejects. */
  end(until: number): Promise<void>;
}

/** A record's stored value, and what is temporary in it. */
interface TimedValue {
  value: Value | null;
  end: TemporaryEnd | null;
}

export const isDue = (deadline: Deadline): boolean => msLeft(deadline) <= 0;

/** The end of the whole value, if it has one. */
export function wholeOf(end: TemporaryEnd | null | undefined): TemporaryEnd['whole'] {
  return end?.entries ? end.whole : (end ?? undefined);
}

export function deadlinesOf(end: TemporaryEnd | null): (Deadline | TimedEntry)[] {
  return [wholeOf(end) ?? [], end?.entries ?? []].flat();
}

/** Keeps the ends of the values and entries that were set for a time, and has each one ended when it is due. */
export class TemporaryValues implements Participant {
  /** Why the last attempt to end some values failed, by their `until`. */
  readonly refusals = new Map<number, StatusProblem>();
  readonly #stored: ReadonlyMap<string, TemporaryEnd>;
  readonly #values: ReadonlyMap<string, Value>;
  readonly #tasks: DeadlineTasks;
  #isStarted = false;

  constructor(
    store: Store,
    private readonly records: RecordTable,
    private readonly renames: Renames,
    { queue, mustWait, end }: Expiry,
  ) {
    this.#stored = store.table('temporary');
    this.#values = store.table('records');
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

  endOf(name: string): TemporaryEnd | undefined {
    return [name, ...this.renames.aliasesOf(name)].map((known) => this.#stored.get(known)).find(Boolean);
  }

  get due(): [name: string, end: TemporaryEnd][] {
    return [...this.ends].filter(([, end]) => deadlinesOf(end).some(isDue));
  }

  list(): { name: string; until: string; entry?: string }[] {
    return [...this.ends].flatMap(([name, end]) =>
      deadlinesOf(end).map((one) => ({
        name,
        until: isoTimeOf(one),
        ...('item' in one && { entry: this.#labelOf(name, one) }),
      })),
    );
  }

  /** A stored value of a list or a map, or with null its default, as data. */
  entriesOf(name: string, value: Value | null): Value {
    const { records } = this;
    const type = this.endOf(name)?.entries?.[0]?.key === undefined ? 'list' : 'map';
    const declared = records.find(name)?.definition ?? records.findElsewhere(name);
    return entriesIn(collectionOf(records, name) ?? new CollectionType(name, type, {}), value ?? declared?.default);
  }

  /** The value as it would be once these entries have ended. */
  without(name: string, value: Value | null, entries = this.endOf(name)?.entries): Value | null {
    return entries?.reduce((rest, one) => withItem(rest, one, one.former), this.entriesOf(name, value)) ?? value;
  }

  /** What is temporary once a caller has written this value. An entry that it lacks or changes loses its end. */
  endFor(
    name: string,
    value: Value | null,
    whole?: Deadline,
    entries = this.endOf(name)?.entries,
  ): TemporaryEnd | null {
    // A value that is already temporary still returns to the one from before that.
    const { value: before = null } = this.endOf(name) ?? { value: this.#values.get(name) };
    const next = entries && value !== null ? this.entriesOf(name, value) : '';
    const kept = entries?.filter((one) => isSame(itemAt(next, one), one.item)) ?? [];
    if (kept.length === 0) return rowOf(before, whole, kept);
    if (whole) return rowOf(before, { ...deadlineOf(whole), default: this.entriesOf(name, null) }, kept);
    const lasting = this.without(name, value, kept);
    return rowOf(isSame(lasting, this.entriesOf(name, before)) ? before : lasting, undefined, kept);
  }

  /** Puts the entries whose time is not up into another value, which is then what they return to. */
  over(name: string, value: Value | null, lasting = this.entriesOf(name, value)): TimedValue {
    const running = this.endOf(name)?.entries?.filter((one) => !isDue(one)) ?? [];
    if (running.length === 0) return { value, end: null };
    const entries = running.map(({ former: _, ...one }) => {
      const former = itemAt(lasting, one);
      return former === undefined ? one : { ...one, former };
    });
    return {
      value: entries.reduce((all, one) => withItem(all, one, one.item), lasting),
      end: rowOf(value, undefined, entries),
    };
  }

  /** What is left of a temporary record once some of its deadlines have passed. */
  after(name: string, end: TemporaryEnd, hasEnded: (deadline: Deadline) => boolean = isDue): TimedValue {
    const { value, whole, entries = [] } = end;
    const left = entries.filter((one) => !hasEnded(one));
    if (whole && hasEnded(whole)) return this.over(name, value, this.entriesOf(name, value ?? whole.default ?? null));
    if (!whole && left.length === 0) return { value, end: null };
    const ended = entries.filter((one) => !left.includes(one));
    return { value: this.without(name, this.#values.get(name) ?? null, ended), end: rowOf(value, whole, left) };
  }

  plan({ records, unusedValues, ends }: Candidate, report: Report): Step[] {
    if (this.#stored.size === 0 && !ends?.size) return [];
    const before = this.ends;
    const named = [...before.keys()].filter((name) => records?.has(name) || unusedValues?.has(name));
    const temporary: Writes[string] = [];
    for (const name of new Set([...named, ...(ends?.keys() ?? [])])) {
      const former = before.get(name) ?? null;
      const value = records?.get(name) ?? unusedValues?.get(name) ?? null;
      const next = ends?.has(name) ? (ends.get(name) ?? null) : this.endFor(name, value);
      if (isSame(former, next)) continue;
      report.formerEnds.push([name, former]);
      temporary.push(...this.renames.aliasesOf(name).map((alias): [string, null] => [alias, null]), [name, next]);
      report.notes.push(...this.#notesOn(name, former, next));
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

  #notesOn(name: string, former: TemporaryEnd | null, next: TemporaryEnd | null): string[] {
    const goesOn = (one: Deadline | TimedEntry): unknown =>
      'item' in one ? next?.entries?.some((other) => isSamePlace(one, other)) : wholeOf(next);
    const subject = (one: Deadline | TimedEntry): string =>
      'item' in one ? `The entry ${this.#labelOf(name, one)} of ${name}` : name;
    const cancelled = deadlinesOf(former).filter((one) => !isDue(one) && !goesOn(one));
    return [
      ...cancelled.map((one) => `${subject(one)} was to go back at ${isoTimeOf(one)}, and now will not.`),
      ...deadlinesOf(next)
        .filter(isDue)
        .map((one) => `${subject(one)} was set for a time that has passed, so it goes back at once.`),
    ];
  }

  /** With no definition here, there is no telling whether it is a secret. */
  #labelOf(name: string, { key, item }: TimedEntry): string {
    return (this.records.find(name)?.isHidden ?? true) ? MASK : (key ?? textFrom(item) ?? JSON.stringify(item));
  }

  #watch(): void {
    const ends = [...this.#stored.values()].flatMap(deadlinesOf);
    for (const time of this.refusals.keys()) if (!ends.some(({ until }) => until === time)) this.refusals.delete(time);
    this.#tasks.watch(this.#isStarted ? ends : []);
  }
}

function rowOf(value: Value | null, whole: TemporaryEnd['whole'], entries: TimedEntry[]): TemporaryEnd | null {
  if (entries.length === 0) return whole ? { ...deadlineOf(whole), value } : null;
  const soonest = [whole ?? [], entries].flat().reduce((a, b) => (b.until < a.until ? b : a));
  return { ...deadlineOf(soonest), value, entries, ...(whole && { whole }) };
}

function deadlineOf({ until, timing }: Deadline): Deadline {
  return { until, ...(timing && { timing }) };
}
