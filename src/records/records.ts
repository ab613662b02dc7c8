import { Hooks } from '../support/hooks.js';
import { didYouMean } from '../support/nearest.js';
import { maskSecrets } from '../support/secrets.js';
import type { Scalar } from '../support/values.js';
import { type NumberOptions, type RecordOptions, type RecordType, Rule, type StringOptions } from './definition.js';
import { type ConfigRecord, Entry, type RecordInfo } from './record.js';
import { Refusal } from './refusal.js';

/** Gives the value that a record would have after the commit being checked. */
export type Proposed = <T extends Scalar>(record: ConfigRecord<T>) => T;

/** The settings that operators can read and change. */
export interface Records {
  /** What a name may leave out, and what `records:` stands for in YAML. */
  readonly prefix: string;
  int(name: string, options: NumberOptions): ConfigRecord<number>;
  float(name: string, options: NumberOptions): ConfigRecord<number>;
  bool(name: string, options: RecordOptions<boolean>): ConfigRecord<boolean>;
  string<const T extends string = string>(name: string, options: StringOptions<T>): ConfigRecord<T>;
  /**
   * Adds a rule over several records. It refuses a commit by returning a message.
   *
   * @example
   * plane.records.rule((next) => (next(min) > next(max) ? 'pool.min must not be above pool.max.' : undefined));
   */
  rule(check: (next: Proposed) => string | undefined): () => void;
  /** A record that was declared elsewhere, as in the daemon's config. Throws if there is none. */
  get(name: string): ConfigRecord;
  describe(name: string): RecordInfo | undefined;
  list(): RecordInfo[];
}

/** Where a newly declared record gets its value. */
export interface Origins {
  stored(name: string): unknown;
  /** What start-up is about to commit, if anything. Null stands for the default. */
  upcoming(name: string): unknown;
}

export class RecordTable implements Records {
  readonly entries = new Map<string, Entry>();
  readonly rules = new Hooks<[Proposed]>();
  /** These two are kept apart so that no commit has to go through every record. */
  readonly secrets: Entry[] = [];
  readonly restarting: Entry[] = [];
  origins: Origins | undefined;

  constructor(
    readonly prefix: string,
    private readonly isMetric: (name: string) => boolean,
  ) {}

  int(name: string, options: NumberOptions): ConfigRecord<number> {
    return this.#declare(name, 'int', options);
  }

  float(name: string, options: NumberOptions): ConfigRecord<number> {
    return this.#declare(name, 'float', options);
  }

  bool(name: string, options: RecordOptions<boolean>): ConfigRecord<boolean> {
    return this.#declare(name, 'bool', options);
  }

  string<const T extends string = string>(name: string, options: StringOptions<T>): ConfigRecord<T> {
    return this.#declare(name, 'string', options);
  }

  rule(check: (next: Proposed) => string | undefined): () => void {
    return this.rules.add(check);
  }

  get(name: string): ConfigRecord {
    const entry = this.find(name);
    if (!entry) throw new Error(`There is no record ${name}.${this.suggest(name)}`);
    return entry;
  }

  describe(name: string): RecordInfo | undefined {
    return this.find(name)?.info;
  }

  list(): RecordInfo[] {
    return Array.from(this.entries.values(), (entry) => entry.info);
  }

  /** Finds a record by its full name, or by its name under the prefix. */
  find(name: string): Entry | undefined {
    return this.entries.get(name) ?? this.entries.get(`${this.prefix}.${name}`);
  }

  suggest(name: string): string {
    const names = [...this.entries.keys()];
    const starts = [`${name}.`, `${this.prefix}.${name}.`];
    const member = names.find((one) => starts.some((start) => one.startsWith(start)));
    if (member)
      return ` It is a group, with records such as ${member} under it. In YAML, indent those with plain spaces.`;
    return didYouMean(name, names) || didYouMean(`${this.prefix}.${name}`, names);
  }

  /** Masks the value of every secret record in a text, and any further values given. */
  scrub(text: string, more: Iterable<unknown> = []): string {
    return maskSecrets(text, [...this.secrets.flatMap((entry) => [entry.value, entry.committed]), ...more]);
  }

  #declare<T extends Scalar>(name: string, type: RecordType, options: RecordOptions<Scalar>): ConfigRecord<T> {
    if (this.entries.has(name) || this.isMetric(name)) throw new TypeError(`${name} is already declared.`);
    const rule = new Rule(name, type, options);
    const fitting = (given: unknown): Scalar | undefined => {
      const value = given === undefined ? undefined : rule.parse(given);
      return value instanceof Refusal ? undefined : value;
    };
    const stored = this.origins?.stored(name);
    const entry = new Entry(rule, this.entries.size, fitting(stored));
    const upcoming = this.origins?.upcoming(name);
    entry.value = upcoming === null ? rule.definition.default : (fitting(upcoming) ?? entry.value);
    entry.isFallback = stored !== undefined && !entry.isSet && upcoming === undefined;
    this.entries.set(name, entry);
    if (rule.definition.secret) this.secrets.push(entry);
    if (rule.definition.update === 'restart') this.restarting.push(entry);
    return entry as ConfigRecord as ConfigRecord<T>;
  }
}
