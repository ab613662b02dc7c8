// records/ declares records, and parses and checks their values. Changing them is the job of config/.
import type { JSONSchema } from 'json-schema-to-ts';
import type { StandardSchema } from '../protocol/schema/standard.js';
import type { AnySchema } from '../protocol/schema/types.js';
import { Hooks } from '../support/hooks.js';
import { load } from '../support/load.js';
import { didYouMean, didYouMeanDotted } from '../support/nearest.js';
import { Latest, maskSecrets } from '../support/secrets.js';
import { isSame, type Scalar, type Value } from '../support/values.js';
import { type AnyOptions, type Definition, type RecordType, ValueType } from './definition.js';
import type { FieldName, SchemaOptions, SchemaRecords } from './from-schema/types.js';
import { findByName } from './names.js';
import type {
  DurationOptions,
  ItemOf,
  ListOptions,
  MapOptions,
  NumberOptions,
  RecordOptions,
  StringOptions,
  UnitOptions,
  WithValue,
} from './options.js';
import { type ConfigRecord, RecordEntry, type RecordInfo } from './record.js';
import { ValueProblem } from './value-problem.js';

/** Gives the value that a record would have after the commit being checked. */
export type NextValue = <T>(record: ConfigRecord<T>) => T;

export type Rule = (next: NextValue) => unknown;

/** The records that operators can read and change. */
export interface Records {
  /** What a name may leave out, and what `records:` stands for in YAML. */
  readonly prefix: string;
  int(name: string, options: WithValue<NumberOptions>): ConfigRecord<number>;
  float(name: string, options: WithValue<NumberOptions>): ConfigRecord<number>;
  bool(name: string, options: WithValue<RecordOptions<boolean>>): ConfigRecord<boolean>;
  string<const T extends string = string>(name: string, options: WithValue<StringOptions<T>>): ConfigRecord<T>;
  /** Takes text such as `30s` or `1h30m`. Its `value` is in milliseconds. */
  duration(name: string, options: WithValue<DurationOptions>): ConfigRecord<number>;
  /** Takes a number, or text such as `512k` or `10MB`. Its `value` is in bytes. */
  bytes(name: string, options: WithValue<UnitOptions<string | number>>): ConfigRecord<number>;
  list<const Schema extends AnySchema = JSONSchema>(
    name: string,
    options: WithValue<ListOptions<Schema>>,
  ): ConfigRecord<readonly ItemOf<Schema>[]>;
  /** With no arguments: every record. */
  list(): RecordInfo[];
  /** Its `value` has no prototype, so any text is safe to look up in it. */
  map<const Schema extends AnySchema = JSONSchema>(
    name: string,
    options: WithValue<MapOptions<Schema>>,
  ): ConfigRecord<Readonly<Record<string, ItemOf<Schema>>>>;
  /**
   * Declares a record for each field of an object schema, whose own checks then judge every change.
   *
   * @example
   * const records = plane.records.fromSchema(z.object({ pool_size: z.int().max(500).default(10) }));
   * records.pool_size.value;
   */
  fromSchema<Schema extends StandardSchema>(
    schema: Schema,
    options?: SchemaOptions<FieldName<Schema>>,
  ): SchemaRecords<Schema>;
  /**
   * Adds a rule over several records. It refuses a commit by returning a message.
   *
   * @example
   * plane.records.rule((next) => (next(min) > next(max) ? 'pool.min must not be above pool.max.' : undefined));
   */
  rule(check: (next: NextValue) => string | undefined): () => void;
  /** A record that was declared elsewhere, as in the daemon's config. Throws if there is none. */
  get<T = Scalar>(name: string): ConfigRecord<NoInfer<T>>;
  describe(name: string): RecordInfo | undefined;
}

/** Where a newly declared record gets its value. */
interface InitialValues {
  stored(definition: Definition): unknown;
  /** What start-up is about to commit, if anything. Null stands for the default. */
  upcoming(valueType: ValueType): unknown;
}

/** What another process of the service needs to know of a record. */
export type Declaration = Pick<Definition, 'name' | 'type' | 'access' | 'default' | 'renamedFrom' | 'items'>;

const MOST_KEPT_SECRETS = 16;

export class RecordTable implements Records {
  readonly entries = new Map<string, RecordEntry>();
  /** By the name that each had before. */
  readonly renamed = new Map<string, RecordEntry>();
  readonly rules = new Hooks<[NextValue]>();
  /** These two are kept apart so that no commit has to go through every record. */
  readonly secrets: RecordEntry[] = [];
  readonly #keptSecrets = new Map<object, Latest<Value>>();
  readonly restarting: RecordEntry[] = [];
  /** Whether a `restart` record waits for a restart of other programs, and not of this service. */
  isLeftToPrograms = (_name: string): boolean => false;
  /** Gives what is asked in place of a rule that is added. */
  wrapRule = (rule: Rule): Rule => rule;
  initialValues: InitialValues | undefined;
  readonly declareListeners: ((entry: RecordEntry) => void)[] = [];
  /** Told as soon as running values have changed, before any hook. */
  readonly swapListeners: (() => void)[] = [];
  /** What the service holds in the place of an entry, where that is something else. */
  readonly #held = new Map<RecordEntry, ConfigRecord<unknown>>();
  /** Told of the records that a commit publishes. */
  onChange: ((entries: RecordEntry[]) => void) | undefined;
  /** Told when a hook rejects in its `immediate` run, which no commit waits for. */
  onHookRejected: ((entry: RecordEntry, error: unknown) => void) | undefined;
  /** The records that other processes declare and this one does not, or declares with another default. */
  elsewhere: ReadonlyMap<string, Declaration> = new Map();
  #groups: Map<string, string> | undefined;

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

  duration(name: string, options: DurationOptions): ConfigRecord<number> {
    return this.#declare(name, 'duration', options);
  }

  bytes(name: string, options: UnitOptions<string | number>): ConfigRecord<number> {
    return this.#declare(name, 'bytes', options);
  }

  list<T>(name: string, options: AnyOptions): ConfigRecord<T>;
  list(): RecordInfo[];
  list(name?: string, options?: AnyOptions): unknown {
    if (name !== undefined) return this.#declare(name, 'list', options as AnyOptions);
    return Array.from(this.entries.values(), (entry) => entry.info);
  }

  map<T>(name: string, options: AnyOptions): ConfigRecord<T> {
    return this.#declare(name, 'map', options);
  }

  fromSchema<Result>(schema: StandardSchema, options?: SchemaOptions): Result {
    const { fromSchema } = load('fromSchema', (): typeof import('./from-schema/index.js') =>
      require('./from-schema/index.js'),
    );
    return fromSchema(this, schema, options) as Result;
  }

  rule(check: Rule): () => void {
    return this.rules.add(this.wrapRule(check));
  }

  get<T>(name: string): ConfigRecord<T> {
    const entry = this.find(name);
    if (!entry) throw new Error(`There is no record ${name}.${this.suggest(name)}`);
    return (this.#held.get(entry) ?? entry) as ConfigRecord<T>;
  }

  describe(name: string): RecordInfo | undefined {
    return this.find(name)?.info;
  }

  get awaitingRestart(): string[] {
    return this.restarting
      .filter((entry) => entry.value !== entry.committed && !this.isLeftToPrograms(entry.name))
      .map(({ name }) => name);
  }

  /** Puts the `restart` records' committed values in use, for a service that has not started on the former ones. */
  startOnCommitted(): void {
    for (const entry of this.restarting) if (!entry.hasRunHook) entry.value = entry.committed;
    for (const listener of this.swapListeners) listener();
  }

  find(name: string): RecordEntry | undefined {
    return findByName(name, this);
  }

  /** A candidate's value in the form in which it is stored. Null stands for the default. */
  toData(name: string, value: Value | null): Value | null {
    return value === null ? null : (this.entries.get(name)?.valueType.toData(value) ?? null);
  }

  /** Finds a record that only other processes declare. */
  findElsewhere(name: string): Declaration | undefined {
    const { elsewhere, prefix } = this;
    if (elsewhere.size === 0 || this.find(name)) return undefined;
    return elsewhere.get(name) ?? elsewhere.get(`${prefix}.${name}`);
  }

  /** Whether a name in a tree stands for a list or a map, whose own keys are data and no further names. */
  readonly isCollection = (name: string): boolean =>
    ['list', 'map'].includes((this.find(name)?.definition ?? this.findElsewhere(name))?.type ?? '');

  /** A record under the name, if that is the name of a group. */
  firstInGroup(group: string): string | undefined {
    this.#groups ??= firstNamesByGroup(this.entries.keys());
    return this.#groups.get(group) ?? this.#groups.get(`${this.prefix}.${group}`);
  }

  suggest(name: string): string {
    const example = this.firstInGroup(name);
    if (example)
      return ` It is a group, with records such as ${example} under it. In YAML, indent those with plain spaces.`;
    const names = [...this.entries.keys()];
    return didYouMeanDotted(name, names) || didYouMean(`${this.prefix}.${name}`, names);
  }

  get secretValues(): Value[] {
    return [
      ...this.secrets.flatMap((entry) => [entry.value, entry.committed]),
      ...this.secrets.flatMap(({ definition }) => (definition.defaultFrom ? [definition.default] : [])),
      ...[...this.#keptSecrets.values()].flatMap((latest) => latest.all),
    ];
  }

  /** Has `scrub` mask a former value of a record too, or what a file's template made of secrets. */
  keepMasking(owner: object, secret: Value): void {
    const latest = this.#keptSecrets.get(owner) ?? new Latest<Value>(MOST_KEPT_SECRETS, isSame);
    this.#keptSecrets.set(owner, latest);
    latest.add(secret);
  }

  /** Masks the value of every secret record in a text, and any further values given. */
  scrub(text: string, more: Iterable<unknown> = []): string {
    return maskSecrets(text, [...this.secretValues, ...more]);
  }

  #declare<T>(name: string, type: RecordType, options: AnyOptions): ConfigRecord<T> {
    const entry = this.prepare(new ValueType(name, type, options));
    this.add(entry);
    return entry as ConfigRecord<unknown> as ConfigRecord<T>;
  }

  /**
   * Makes a record with its first value, and does not yet declare it.
   *
   * @param earlier how many others will be added before it
   */
  prepare(valueType: ValueType, earlier = 0): RecordEntry {
    const { definition } = valueType;
    const { name, renamedFrom } = definition;
    if (this.entries.has(name) || this.isMetric(name)) throw new TypeError(`${name} is already declared.`);
    if (this.renamed.has(name)) throw new TypeError(`${name} is the former name of ${this.renamed.get(name)?.name}.`);
    if (renamedFrom && (renamedFrom === name || this.entries.has(renamedFrom) || this.renamed.has(renamedFrom))) {
      throw new TypeError(`${name}: renamedFrom names ${renamedFrom}, which is in use.`);
    }
    const ifValid = (given: unknown): Value | undefined => {
      const value = given === undefined ? undefined : valueType.parse(given);
      return value instanceof ValueProblem ? undefined : value;
    };
    const stored = this.initialValues?.stored(definition);
    const entry: RecordEntry = new RecordEntry(valueType, this.entries.size + earlier, ifValid(stored), (error) =>
      this.onHookRejected?.(entry, error),
    );
    const upcoming = this.initialValues?.upcoming(valueType);
    entry.value = upcoming === null ? definition.default : entry.intern(ifValid(upcoming) ?? entry.value);
    entry.isFallback = stored !== undefined && !entry.isSet && upcoming === undefined;
    return entry;
  }

  add(entry: RecordEntry, held?: ConfigRecord<unknown>): void {
    const { name, renamedFrom, secret, update } = entry.definition;
    this.entries.set(name, entry);
    if (held) this.#held.set(entry, held);
    this.#groups = undefined;
    if (renamedFrom) this.renamed.set(renamedFrom, entry);
    if (secret) this.secrets.push(entry);
    if (update === 'restart') this.restarting.push(entry);
    for (const listener of this.declareListeners) listener(entry);
  }
}

function firstNamesByGroup(names: Iterable<string>): Map<string, string> {
  const groups = new Map<string, string>();
  for (const name of names) {
    for (let dot = name.lastIndexOf('.'); dot > 0; dot = name.lastIndexOf('.', dot - 1)) {
      const group = name.slice(0, dot);
      if (groups.has(group)) break;
      groups.set(group, name);
    }
  }
  return groups;
}
