// config/records/ commits the records' values, with their rules, renames, temporary values and the records file.
import { awaitsRestart, type StatusProblem } from '../../problems/problems.js';
import type { Definition } from '../../records/definition.js';
import type { RecordEntry } from '../../records/record.js';
import type { RecordTable } from '../../records/records.js';
import { ValueProblem } from '../../records/value-problem.js';
import type { Store } from '../../state/store.js';
import { MASK } from '../../support/secrets.js';
import { isSame, type Value } from '../../support/values.js';
import type { Candidate } from '../commit/candidate.js';
import { hookSteps } from '../commit/hook-steps.js';
import { IS_SECRET, type Report, WAS_DEFAULT } from '../commit/report.js';
import type { Participant, Step } from '../commit/step.js';
import type { Renames } from './renames.js';

/** How a candidate differs from what is stored, from what is committed and from what is running. */
interface ValueDifference {
  toStore: [name: string, value: Value | null][];
  toCommit: [entry: RecordEntry, setValue: Value | undefined][];
  toSwap: [entry: RecordEntry, next: Value, previous: Value][];
}

/** The records as a participant: swaps their values, runs their hooks and stores them. */
export class RecordValues implements Participant {
  readonly stored: ReadonlyMap<string, Value>;
  /** The names of the stored values that may be unused, so that a status need not go through all values. */
  #maybeUnused: string[] | undefined;

  constructor(
    store: Store,
    private readonly records: RecordTable,
    private readonly renames: Renames,
  ) {
    this.stored = store.table('records');
  }

  /** The value that was set for a record, as it is stored. */
  storedFor({ name, renamedFrom = name }: Definition): Value | undefined {
    return this.stored.get(name) ?? this.stored.get(renamedFrom);
  }

  /** What takes each record to its stored value, or to its default if that does not fit, as a start would. */
  get storedTarget(): Candidate {
    const records = new Map<string, Value | null>();
    const unusedValues = new Map<string, Value>();
    for (const entry of this.records.entries.values()) {
      const stored = this.storedFor(entry.definition);
      const value = stored === undefined ? null : entry.valueType.parse(stored);
      records.set(entry.name, value === null || value instanceof ValueProblem ? null : entry.intern(value));
      if (value instanceof ValueProblem) unusedValues.set(entry.name, stored as Value);
    }
    this.#maybeUnused = undefined;
    return { records, unusedValues };
  }

  plan({ records, unusedValues, newDefaults, pinsDefaults }: Candidate, report: Report): Step[] {
    if (!records && !unusedValues && !newDefaults) return [];
    const difference: ValueDifference = { toStore: [], toCommit: [], toSwap: [] };
    const { toStore, toCommit, toSwap } = difference;
    for (const [name, value] of records ?? []) {
      const entry = this.records.entries.get(name) as RecordEntry;
      this.#compare(entry, value ?? undefined, difference, report, pinsDefaults);
    }
    for (const name of newDefaults ?? []) {
      const entry = this.records.entries.get(name) as RecordEntry;
      if (entry.definition.update === 'dynamic' && entry.value !== entry.committed)
        toSwap.push([entry, entry.committed, entry.value]);
    }
    for (const [name, value] of unusedValues ?? []) {
      const from = this.stored.get(name);
      if (isSame(from ?? null, value)) continue;
      toStore.push([name, value]);
      // With no definition, there is no telling whether it is a secret.
      const flags = IS_SECRET | (from === undefined ? WAS_DEFAULT : 0);
      if (!records?.has(name)) report.changes.push([name, from ?? '', value ?? '', flags]);
    }
    const swap = (side: 1 | 2) => (): void => {
      for (const row of toSwap) {
        const [entry] = row;
        if (entry.definition.secret) this.records.keepMasking(entry, entry.value);
        entry.value = row[side];
      }
      if (toSwap.length > 0) for (const listener of this.records.swapListeners) listener();
    };
    const values: Step = {
      label: 'The records',
      actions: { install: swap(1) },
      undo: { install: swap(2) },
      writes: () => ({
        records: this.renames.isEmpty
          ? toStore
          : [
              ...toStore,
              ...toStore.flatMap(([name, value]) =>
                this.renames.aliasesOf(name).map((alias): [string, unknown] => [alias, value]),
              ),
            ],
      }),
      publish: () => {
        for (const [entry, setValue] of toCommit) {
          if (entry.definition.secret) this.records.keepMasking(entry, entry.committed);
          entry.commit(setValue, unusedValues?.has(entry.name));
        }
        this.records.onChange?.(toCommit.map(([entry]) => entry));
        if (unusedValues?.size) this.#maybeUnused = undefined;
      },
      secrets: this.records.secrets.map((entry) => valueIn({ records: records ?? new Map() }, entry)),
    };
    const hooks = toSwap
      .filter(([entry]) => entry.hooks.all.length > 0)
      .flatMap(([entry, next, previous]) =>
        hookSteps<[Value, Value]>(`${entry.name}: onChange`, entry.hooks, {
          next: [next, previous],
          current: () => [entry.value, entry.value === next ? previous : next],
        }),
      );
    return [values, ...hooks];
  }

  /** The stored values that are not in use, and those that wait for a restart. */
  get problems(): StatusProblem[] {
    const unused = this.#unused.filter((name) => !this.records.findElsewhere(name));
    return [...unused.map((name) => this.#whyUnused(name)), ...this.records.awaitingRestart.map(awaitsRestart)];
  }

  /** A sentence for each variable that a stored value overrides, since a changed variable then has no effect. */
  get overriddenVariables(): string[] {
    return [...this.records.entries.values()]
      .filter(({ definition, committed }) => definition.defaultFrom && !isSame(committed, definition.default))
      .map(
        ({ name, definition }) =>
          `${name}: a stored value overrides ${definition.defaultFrom}. To use the variable, run: sockctl config reset ${name}`,
      );
  }

  get #unused(): string[] {
    const { entries } = this.records;
    const isUnused = (name: string): boolean =>
      this.stored.has(name) && !entries.get(name)?.isSet && this.renames.declaredName(name) === name;
    this.#maybeUnused = (this.#maybeUnused ?? [...this.stored.keys()]).filter(isUnused);
    return this.#maybeUnused;
  }

  #whyUnused(name: string): StatusProblem {
    const parsed = this.records.entries.get(name)?.valueType.parse(this.stored.get(name));
    const why =
      parsed instanceof ValueProblem ? `it ${parsed.reason} The default is in use.` : 'no such record is declared.';
    const message = `${name}: a stored value is kept but not used: ${why} To drop it, run: sockctl config reset ${name}`;
    return { kind: parsed === undefined ? 'unknown_record' : 'invalid_value', subject: name, message };
  }

  #compare(entry: RecordEntry, setValue: Value | undefined, into: ValueDifference, report: Report, pins = false): void {
    const { name, definition, valueType, committed, value: running } = entry;
    const stored = this.storedFor(definition);
    const next = setValue ?? definition.default;
    // Replacing a stored value that no longer fits is a change too, so that the history keeps it.
    const invalid = entry.isSet ? undefined : stored;
    if (next !== committed || invalid !== undefined) {
      const flags = (stored === undefined ? WAS_DEFAULT : 0) | (definition.secret ? IS_SECRET : 0);
      // No rollback reads a default from the history, so a secret from a file stays out of the state.
      const kept = (value: Value, isSet: boolean): Value =>
        !isSet && definition.secret && valueType.defaultFile ? MASK : valueType.toData(value);
      report.changes.push([name, invalid ?? kept(committed, entry.isSet), kept(next, setValue !== undefined), flags]);
    }
    const data = setValue === undefined ? null : valueType.toData(setValue);
    // Giving a record the default that it already has does not pin it there, unless another process has another.
    const mustBeStored = pins || stored !== undefined || this.records.elsewhere.has(name);
    const isBehindStore = entry.isSet !== (stored !== undefined);
    if (next !== committed || isBehindStore || (mustBeStored && !isSame(stored ?? null, data))) {
      if (next === committed && invalid === undefined) report.formerPins.push([name, stored ?? null]);
      into.toStore.push([name, data]);
      into.toCommit.push([entry, setValue]);
    }
    if (next === running) return;
    if (definition.update === 'restart') report.restartRequired.push(name);
    else into.toSwap.push([entry, next, running]);
  }
}

/** The value that a record has once the candidate is committed. */
export function valueIn({ records }: Candidate, entry: RecordEntry): Value {
  const value = records?.get(entry.name);
  return value === undefined ? entry.committed : (value ?? entry.definition.default);
}

/** Masks secrets, the candidate's new ones among them. */
export function scrubWith(candidate: Candidate, records: RecordTable, text: string): string {
  return records.scrub(
    text,
    records.secrets.map((entry) => valueIn(candidate, entry)),
  );
}
