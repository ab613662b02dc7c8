// The records hold what the schema takes. The service reads what the schema makes of that.
import { isDeepStrictEqual } from 'node:util';
import { checkedResult, pathOf, type StandardResult, type StandardSchema } from '../../protocol/schema/standard.js';
import { detach } from '../../support/returned.js';
import { MASK } from '../../support/secrets.js';
import { orUndefined } from '../../support/thrown.js';
import type { Value } from '../../support/values.js';
import type { ConfigRecord, RecordEntry } from '../record.js';
import type { Field } from './fields.js';

type Read = (entry: RecordEntry) => Value;

interface Refusal {
  entries: RecordEntry[];
  message: string;
}

const NO_ANSWER = 'a check or a transform in the schema is async, or threw. It must give its answer at once';
/** A message that shares this many characters in a row with a secret may be quoting it. */
const QUOTED_LENGTH = 4;

export function validate(schema: StandardSchema, input: unknown): StandardResult {
  const result = orUndefined(() => schema['~standard'].validate(input));
  return !result || detach(result) ? { issues: [{ message: NO_ANSWER }] } : checkedResult(result as StandardResult);
}

export function valueAt(value: unknown, path: string[]): unknown {
  return path.reduce((at, key) => (at as Record<string, unknown> | undefined)?.[key], value);
}

/** A schema, and the record of each of its fields. */
export class Settings {
  /** The records whose values the schema refuses, and that the service therefore does not read. */
  #unused = new Set<RecordEntry>();

  constructor(
    private readonly schema: StandardSchema,
    private readonly fields: Field[],
    private readonly entries: ReadonlyMap<Field, RecordEntry>,
  ) {}

  /** The rule. Until a restart, the service runs with some old values and some new ones, which must fit too. */
  problemsWith(next: Read): string[] {
    const word = (ending: (entries: RecordEntry[]) => string, read: Read): string[] =>
      this.#judge(read).refusals.map(({ entries, message }) => message + ending(entries));
    const isUnused = (entry: RecordEntry): boolean => this.#unused.has(entry) && next(entry) === entry.value;
    const problems = word((all) => (all.some(isUnused) ? ' Meanwhile, the service reads the default.' : ''), next);
    const running: Read = (entry) => (entry.definition.update === 'restart' ? entry.value : next(entry));
    const waiting = [...this.entries.values()].filter((entry) => running(entry) !== next(entry));
    if (problems.length > 0 || waiting.length === 0) return problems;
    return word(() => ` Until a restart, ${waiting.map(({ name }) => name).join(', ')} keeps its old value.`, running);
  }

  /**
   * What the schema makes of the values. No rule is asked at a start or an undo, so a value that it refuses gives way
   * to the committed one, and then to the default.
   */
  outputOf(read: Read, isInUse = false): { value: unknown } | { problems: string[] } {
    const replaced = new Map<RecordEntry, Value>();
    const current: Read = (entry) => replaced.get(entry) ?? read(entry);
    let problems: string[] | undefined;
    for (;;) {
      const { value, refusals } = this.#judge(current);
      if (refusals.length === 0 && isInUse) this.#unused = new Set(replaced.keys());
      if (refusals.length === 0) return { value };
      problems ??= refusals.map(({ message }) => message);
      const isSet = (entry: RecordEntry): boolean => current(entry) !== entry.definition.default;
      const named = refusals.flatMap(({ entries }) => entries).filter(isSet);
      const hasDefault = (entry: RecordEntry): boolean => !entry.valueType.isEmpty(entry.definition.default);
      const suspects = [named.filter(hasDefault), named, [...this.entries.values()].filter(isSet)].find(
        (some) => some.length > 0,
      );
      if (!suspects) return { problems };
      for (const entry of new Set(suspects))
        replaced.set(
          entry,
          current(entry) === entry.committed || replaced.has(entry) ? entry.definition.default : entry.committed,
        );
    }
  }

  #judge(read: Read): { value: unknown; refusals: Refusal[] } {
    const missing: RecordEntry[] = [];
    const { value, issues = [] } = validate(this.schema, this.#inputOf(this.fields, read, missing));
    const refusals = missing.map((entry) => ({ entries: [entry], message: `${entry.name}: it needs a value.` }));
    for (const issue of issues) {
      const path = pathOf(issue);
      const about = [...this.entries].filter(([field]) => field.path.every((key, at) => key === (path[at] ?? key)));
      const entries = about.length > 0 ? about.map(([, entry]) => entry) : [...this.entries.values()];
      if (entries.length === 1 && missing.includes(entries[0] as RecordEntry)) continue;
      // A check over a whole group is told of the record that changed, whose line a file can show.
      const entry = (entries.find((one) => read(one) !== one.committed) ?? entries[0]) as RecordEntry;
      const within = entry.isHidden ? [] : path.slice(about[0]?.[0].path.length ?? path.length);
      const item = within.map((key) => `[${/^\d+$/.test(key) ? key : JSON.stringify(key)}]`).join('');
      const isQuoting = entries.some((one) => one.isHidden && quotes(issue.message, read(one)));
      const reason = isQuoting ? 'the reason is not shown, since it may quote a secret' : issue.message;
      refusals.push({
        entries,
        message: `${entry.name}${item}: the schema refuses it: ${reason.replace(/\.?$/, '.')}`,
      });
    }
    return { value, refusals };
  }

  #inputOf(fields: Field[], read: Read, missing: RecordEntry[]): object {
    const hasValue = (field: Field): boolean =>
      field.fields?.some(hasValue) ?? !this.#entry(field).valueType.isEmpty(read(this.#entry(field)));
    const inputOf = (field: Field): unknown => {
      if (field.fields && (field.isRequired || field.default !== undefined || hasValue(field)))
        return this.#inputOf(field.fields, read, missing);
      if (hasValue(field)) {
        const value = read(this.#entry(field));
        // A library may change its input in place.
        return field.schema.type === 'string' ? String(value) : structuredClone(value);
      }
      if (field.isRequired) missing.push(this.#entry(field));
      return field.isNullable ? null : undefined;
    };
    const pairs = fields.map((field) => [field.path.at(-1), inputOf(field)]);
    return Object.fromEntries(pairs.filter(([, input]) => input !== undefined));
  }

  #entry(field: Field): RecordEntry {
    return this.entries.get(field) as RecordEntry;
  }
}

function quotes(message: string, secret: unknown): boolean {
  if (typeof secret === 'object')
    return Object.entries(secret ?? {}).some((pair) => pair.some((part) => quotes(message, part)));
  const [text, said] = [String(secret).toLowerCase(), message.toLowerCase()];
  const starts = Array.from({ length: Math.max(text.length - QUOTED_LENGTH, 0) + 1 }, (_, at) => at);
  return text !== '' && starts.some((at) => said.includes(text.slice(at, at + QUOTED_LENGTH)));
}

/** A field, as the service holds it. */
export class FieldRecord implements ConfigRecord<unknown> {
  readonly name: string;
  value: unknown;
  #previous: unknown;
  #input: Value | undefined;
  readonly #entry: RecordEntry;
  readonly #path: string[];
  readonly #settings: Settings;

  constructor(entry: RecordEntry, path: string[], settings: Settings) {
    this.name = entry.name;
    this.value = entry.valueType.isEmpty(entry.value) ? undefined : entry.value;
    this.#entry = entry;
    this.#path = path;
    this.#settings = settings;
    this.value = this.#unparsed(entry.value);
    if (entry.definition.secret) Object.defineProperty(this, 'value', { enumerable: false, writable: true });
  }

  /** An object that has not changed stays the same one. */
  take(output: unknown): void {
    const value = valueAt(output, this.#path);
    if (this.#input === this.#entry.value && isDeepStrictEqual(value, this.value)) return;
    [this.#previous, this.value, this.#input] = [this.value, value, this.#entry.value];
  }

  valueWith(next: Read): unknown {
    const output = this.#settings.outputOf(next);
    if ('value' in output) return valueAt(output.value, this.#path);
    return this.#input === undefined ? this.#unparsed(next(this.#entry)) : this.value;
  }

  /** What stands for the schema's output until there is one, which with no service may be never. */
  #unparsed(value: Value): unknown {
    return this.#entry.valueType.isEmpty(value) ? undefined : value;
  }

  onChange(hook: (value: unknown, previous: unknown) => unknown, options?: { immediate?: boolean }): () => void {
    return this.#entry.onChange((next, last) => hook(this.value, next === last ? this.value : this.#previous), options);
  }

  toJSON(): { name: string; value: unknown } {
    return { name: this.name, value: this.#entry.definition.secret ? MASK : this.value };
  }
}
