// holds/ keeps records and files as they are, for an operator whose fix must outlast the next push.
import type { StatusProblem } from '../../problems/problems.js';
import { nameOfWho, type Who } from '../../protocol/call.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { Store, Writes } from '../../state/store.js';
import { type Deadline, isoTimeOf, msLeft } from '../../support/time.js';
import type { Value } from '../../support/values.js';
import type { Candidate, StoredHold } from '../commit/candidate.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from '../commit/history.js';
import type { Report } from '../commit/report.js';
import type { Participant, Step } from '../commit/step.js';

/** The key of the hold on everything. A record's is its name, and a file's its name after `FILE_PREFIX`. */
export const EVERYTHING = '*';

export interface Hold {
  /** `*` for the hold on everything. */
  name: string;
  kind: 'record' | 'file' | 'all';
  who: Who;
  reason: string;
  since: string;
  until?: string;
}

/** What a hold has kept out: a source's value in its stored form, where null is the default. A file has none. */
export interface KeptOut {
  value?: Value | null;
}

/** The holds as a participant. It refuses a change to what is held, and stores what a source had to leave out. */
export class Holds implements Participant {
  /** Why what was kept out could not be taken after its release. */
  refusal: string | undefined;
  readonly stored: ReadonlyMap<string, StoredHold>;
  readonly keptOut: ReadonlyMap<string, KeptOut>;

  constructor(
    store: Store,
    /** The name that a record has now. */
    readonly nameOf: (name: string) => string,
    private readonly onChange: () => void,
  ) {
    this.stored = store.table('holds');
    this.keptOut = store.table('kept_out');
  }

  /** The hold in force on a record or a file. */
  on(key: string): StoredHold | undefined {
    if (this.stored.size === 0) return undefined;
    const own = this.stored.get(key) ?? [...this.stored].find(([other]) => this.nameOf(other) === key)?.[1];
    return [own, this.stored.get(EVERYTHING)].find((hold) => hold && msLeftOf(hold) > 0);
  }

  /** What a candidate needs when something's time is up. No hold stops that, but a file that is held by name stays. */
  get atDeadline(): Pick<Candidate, 'overridesHolds' | 'keptFiles'> {
    const files = this.list().filter(({ kind }) => kind === 'file');
    return { overridesHolds: true, keptFiles: new Set(files.map(({ name }) => name)) };
  }

  list(): Hold[] {
    return [...this.stored]
      .filter(([, hold]) => msLeftOf(hold) > 0)
      .map(([key, hold]) => ({
        name: this.subjectOf(key),
        kind: key === EVERYTHING ? 'all' : key.startsWith(FILE_PREFIX) ? 'file' : 'record',
        who: hold.who,
        reason: hold.reason,
        since: new Date(hold.since).toISOString(),
        ...(hold.until !== undefined && { until: isoTimeOf(hold as Deadline) }),
      }));
  }

  /** The name that an operator knows a key by. */
  subjectOf(key: string): string {
    return key.startsWith(FILE_PREFIX) ? key.slice(FILE_PREFIX.length) : this.nameOf(key);
  }

  /** A sentence on a key that is held. */
  describe(key: string): string {
    const hold = this.on(this.nameOf(key)) as StoredHold;
    const { who, reason } = hold;
    const isFrozen = hold === this.stored.get(EVERYTHING);
    const subject = this.subjectOf(key);
    const until = hold.until === undefined ? '' : ` until ${isoTimeOf(hold as Deadline)}`;
    return (
      `${subject}: ${isFrozen ? 'everything' : 'it'} is held by ${nameOfWho(who)}${until}${reason ? `: ${JSON.stringify(reason)}` : ''}. ` +
      `"sockctl config release ${isFrozen ? '--all' : subject}" ends that.`
    );
  }

  get problems(): StatusProblem[] {
    return [...this.keptOut.keys()].map((key): StatusProblem => {
      const subject = this.subjectOf(key);
      if (this.on(this.nameOf(key)))
        return {
          kind: 'held',
          subject,
          message: `${this.describe(key)} Until then, a change from its source is kept out.`,
        };
      const message = `${subject}: its hold has ended, and what was kept out has yet to be taken. ${this.refusal ?? ''}`;
      return {
        kind: this.refusal ? 'source_refused' : 'held',
        subject,
        message: message.trim(),
        quotesFile: !!this.refusal,
      };
    });
  }

  plan(candidate: Candidate, report: Report): Step[] {
    if (this.stored.size + this.keptOut.size === 0 && !candidate.holds?.size) return [];
    const prepare = (): void => {
      if (!candidate.overridesHolds) this.#refuseIfHeld(candidate, report);
      for (const [key] of this.#keptOutRows(candidate, report))
        report.formerKeptOut.push([key, this.keptOut.get(key) ?? null]);
    };
    const writes = (): Writes => ({
      holds: [...this.#replacedBy(candidate), ...(candidate.holds ?? [])],
      kept_out: this.#keptOutRows(candidate, report),
    });
    return [{ label: 'The holds', actions: { prepare }, writes, publish: this.onChange }];
  }

  /** Removes the holds that stand under the former name of a record that is held anew. */
  #replacedBy({ holds }: Candidate): Writes[string] {
    return [...this.stored.keys()]
      .filter((key) => !holds?.has(key) && holds?.has(this.nameOf(key)))
      .map((key) => [key, null]);
  }

  /** It is asked once all participants have planned, and before any has acted. */
  #refuseIfHeld({ holds, keptFiles }: Candidate, report: Report): void {
    const keys = new Set([
      ...report.changes.map(([name]) => name.replace(TEMPLATE_PREFIX, FILE_PREFIX)),
      ...report.files.map(({ name }) => FILE_PREFIX + name),
    ]);
    // With everything held, a value that comes with its own hold must still reach the files that read it.
    const isExempt = (key: string): boolean =>
      holds?.has(key) ||
      (key.startsWith(FILE_PREFIX) &&
        (keptFiles?.has(this.subjectOf(key)) || (!!holds?.size && !this.stored.has(key))));
    const held = [...keys].filter((key) => this.on(key) && !isExempt(key));
    if (held.length > 0)
      throw new ExecutionError(
        held.slice(0, 100).map((key) => ({ code: ProblemCode.Held, message: this.describe(key) })),
      );
    for (const [name, differs] of report.keptFiles)
      if (differs) report.notes.push(`${this.describe(FILE_PREFIX + name)} It is left as it is.`);
  }

  /** Once a hold has ended, any commit but an undo that names its subject is newer than what was kept out. */
  #keptOutRows({ records, unusedValues, files, keptOut, overridesHolds }: Candidate, report: Report): Writes[string] {
    const rows = new Map<string, KeptOut | null>();
    for (const key of this.keptOut.keys()) {
      const name = this.subjectOf(key);
      const isNamed = key.startsWith(FILE_PREFIX) ? files?.has(name) : records?.has(name) || unusedValues?.has(name);
      if (keptOut?.has(name) || (isNamed && !overridesHolds && !this.on(this.nameOf(key)))) rows.set(key, null);
    }
    for (const [name, value] of keptOut ?? []) rows.set(name, value === undefined ? null : { value });
    for (const [name, differs] of report.keptFiles) rows.set(FILE_PREFIX + name, differs ? {} : null);
    return [...rows].filter(([key, row]) => row || this.keptOut.has(key));
  }
}

export function msLeftOf(hold: StoredHold): number {
  return hold.until === undefined ? Number.POSITIVE_INFINITY : msLeft(hold as Deadline);
}
