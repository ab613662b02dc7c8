import type { CandidateBuilder } from '../config/candidate-builder.js';
import type { Participant } from '../config/commit/step.js';
import type { RecordsFile } from '../config/records/records-file.js';
import { Renames } from '../config/records/renames.js';
import { wholeOf } from '../config/records/temporary-values.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { ValueType } from '../records/definition.js';
import { ValueProblem } from '../records/value-problem.js';
import type { Writes } from '../state/store.js';
import { nearest } from '../support/nearest.js';
import { isMap, isSame, type Value } from '../support/values.js';

/** What a records file means, beside the last one that was accepted. */
export interface FileChanges {
  /** The names that this build does not declare. */
  unknown: string[];
  dropsNames: boolean;
  /** Makes this file the accepted one. */
  writes: Writes;
}

/** What the records file last gave each record, in its stored form. Null is the default. */
export class AcceptedValues {
  readonly #rows: ReadonlyMap<string, { value: Value | null }>;
  readonly #renames: Renames;

  constructor(private readonly ports: Pick<Ports, 'store' | 'records' | 'commits'>) {
    this.#rows = ports.store.table('followed');
    this.#renames = new Renames(ports.store, ports.records);
  }

  /** What the file is going to change a record to, if anything. It is asked before the record is declared. */
  upcoming(file: RecordsFile, valueType: ValueType): unknown {
    const { name, renamedFrom = name } = valueType.definition;
    if (wholeOf(this.ports.commits.temporaryEnds.get(name))) return undefined;
    const row = this.#rows.get(name) ?? this.#rows.get(renamedFrom);
    const given = file.valueOf(valueType.definition);
    if (given === undefined) return row && row.value !== null ? null : undefined;
    const value = valueType.parse(given);
    return value instanceof ValueProblem || isSame(row?.value, valueType.toData(value)) ? undefined : given;
  }

  /**
   * Has the builder set what the file has changed, and reset what it has dropped.
   *
   * @param overrides whether it sets all that the file names, so that no local change of those stays
   * @throws ExecutionError if any value is wrong, even one that has not changed
   */
  addChanges(file: RecordsFile, builder: CandidateBuilder, overrides: boolean): FileChanges {
    const unknown: string[] = [];
    file.addTo({
      setFromTree: (name, value) =>
        this.#isUnknown(name, value) ? unknown.push(name) : builder.setFromTree(name, value),
    });
    builder.throwIfProblems();
    const given = builder.storedForms;
    const { declaredName } = this.#renames;
    // The entries of a map that this build does not declare read as names under it.
    const skipped = new Set(unknown.flatMap(withGroups));
    const rows = [...this.#rows].filter(([name]) => this.#isDeclared(name) || !skipped.has(this.#short(name)));
    const accepted = new Map(rows.map(([name, { value }]) => [declaredName(name), value]));
    const dropped = [...accepted.keys()].filter((name) => !given.has(name));
    this.#refuseTypos(unknown, dropped);
    for (const name of dropped) builder.restore(name, null, false);
    const changed = [...given.keys()].filter((name) => !isSame(accepted.get(name), given.get(name)));
    if (!overrides) this.#keepLocalChanges(builder, new Set([...dropped, ...changed]));
    const followed: Writes[string] = rows.filter(([name]) => !given.has(name)).map(([name]) => [name, null]);
    for (const [name, value] of given)
      if (!isSame(this.#rows.get(name)?.value, value)) followed.push([name, { value }]);
    return { unknown, dropsNames: dropped.length > 0, writes: { ...file.writes, followed } };
  }

  /** Forgets a value that an operator drops while no record takes it, so that a build which declares it takes the file's. */
  readonly plan: Participant['plan'] = ({ unusedValues = [], pinsDefaults: isSourceOrUndo }, { notes }) => {
    const followed = [...unusedValues].filter(
      ([name, value]) => value === null && !isSourceOrUndo && this.#rows.has(name) && !this.#isDeclared(name),
    );
    for (const [name] of followed) notes.push(`${name}: the records file still names it. Remove it there too.`);
    return followed.length > 0 ? [{ label: 'The followed file', actions: {}, writes: () => ({ followed }) }] : [];
  };

  /** The records that the file names and that have another value, unless a hold already tells of that. */
  get drift(): StatusProblem[] {
    const { records, commits, store } = this.ports;
    const problems: StatusProblem[] = [];
    const baking = new Map(commits.trials.current?.stored.on_keep?.followed);
    for (const [name, { value }] of this.#rows) {
      const entry = records.entries.get(name);
      if (baking.has(name) || commits.holds.keptOut.has(name) || !this.#isDeclared(name)) continue;
      const isInLine = entry
        ? isSame(
            commits.lastingValue(name, entry.valueType.toData(entry.committed)),
            value ?? entry.valueType.toData(entry.definition.default),
          )
        : isSame(commits.lastingValue(name, store.table<Value>('records').get(name) ?? null), value);
      if (isInLine) continue;
      const cure = commits.holds.on(name) ? 'It is held.' : '"sockctl config reload" takes the value from the file.';
      problems.push({
        kind: 'drift',
        subject: name,
        message: `${name}: it was changed here, and differs from the records file. ${cure}`,
      });
    }
    return problems;
  }

  /** A value that is set for a time stays too, and the file's becomes the one that it returns to. */
  #keepLocalChanges(builder: CandidateBuilder, changed: ReadonlySet<string>): void {
    const { commits, store } = this.ports;
    const ends = commits.temporaryEnds;
    for (const [name, value] of builder.storedForms) {
      const end = wholeOf(ends.get(name)) && ends.get(name);
      if (!changed.has(name)) builder.forget(name);
      else if (end && !commits.holds.on(name)) {
        builder.forget(name);
        builder.restore(name, store.table<Value>('records').get(name) ?? null, true);
      }
      if (end && changed.has(name)) builder.ends.set(name, { ...end, value });
    }
  }

  /** A name under a record is a mistake in that record's value, and an empty group names nothing. */
  #isUnknown(name: string, value: unknown): boolean {
    const { records } = this.ports;
    const isEmpty = value === null ? records.firstInGroup(name) : isMap(value) && Object.keys(value).length === 0;
    const parent = name.slice(0, Math.max(0, name.lastIndexOf('.')));
    return !(isEmpty || this.#isDeclared(name) || records.find(parent) || records.firstInGroup(name));
  }

  #isDeclared(name: string): boolean {
    const { records } = this.ports;
    return Boolean(records.find(name) ?? records.findElsewhere(name));
  }

  #refuseTypos(unknown: string[], dropped: string[]): void {
    const problems = unknown.slice(0, 100).flatMap((name) => {
      const meant = dropped.slice(0, 10_000).find((other) => this.#mayMean(name, this.#short(other)));
      const message = `${name}: there is no such record, and the file no longer names ${meant}. If that is no typo, drop the old name first, and add the new one in a later change.`;
      return meant ? { code: ProblemCode.RecordNotFound, message } : [];
    });
    if (problems.length > 0) throw new ExecutionError(problems);
  }

  /** The mistake may be in the name of a map, whose entries follow it, or in the indentation, which changes the group. */
  #mayMean(name: string, other: string): boolean {
    const own = withGroups(name).filter((part) => !this.ports.records.firstInGroup(part));
    const isInDeclaredGroup = own[0] !== name.split('.')[0];
    const hasMoved = isInDeclaredGroup && own[0]?.split('.').at(-1) === other.split('.').at(-1);
    return hasMoved || own.some((part) => isNear(part, other));
  }

  #short(name: string): string {
    const prefix = `${this.ports.records.prefix}.`;
    return name.startsWith(prefix) ? name.slice(prefix.length) : name;
  }
}

/** For `a.b.c`, that is `a`, `a.b` and `a.b.c`. */
function withGroups(name: string): string[] {
  return name.split('.').map((_, at, words) => words.slice(0, at + 1).join('.'));
}

/** The words that two names begin with do not count, or all short names of one group would be near each other. */
function isNear(name: string, other: string): boolean {
  const [words, others] = [name.split('.'), other.split('.')];
  while (words.length > 1 && others.length > 1 && words[0] === others[0]) {
    words.shift();
    others.shift();
  }
  const [own, theirs] = [words.join('.'), others.join('.')];
  return nearest(own, [theirs]) !== undefined || own.endsWith(`.${theirs}`) || theirs.endsWith(`.${own}`);
}
