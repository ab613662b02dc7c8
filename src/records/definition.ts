// What a record is, and which values it takes.
import { refuseUnknownKeys } from '../support/options.js';
import type { Scalar, Value } from '../support/values.js';
import { CollectionType } from './collections.js';
import { readEnvironment } from './environment.js';
import type { RecordOptions } from './options.js';
import { wholeMatch } from './pattern.js';
import { PARSERS } from './scalars.js';
import { isTimeUnit, parseBytes, parseDuration, type TimeUnit, writeBytes, writeDuration } from './units.js';
import { ValueProblem } from './value-problem.js';

interface TypeSpec {
  options: string[];
  /** Left out for a list or a map, which its items decide. */
  parse?(given: unknown, unit: TimeUnit | undefined): Scalar | ValueProblem;
  /** For a number that is stored and shown with its unit. */
  write?(value: number): string;
}

const TYPES = {
  int: { options: ['min', 'max', 'enum'], parse: PARSERS.int },
  float: { options: ['min', 'max', 'enum'], parse: PARSERS.float },
  bool: { options: [], parse: PARSERS.bool },
  string: { options: ['pattern', 'enum', 'multiline'], parse: PARSERS.string },
  duration: { options: ['min', 'max', 'unit'], parse: parseDuration, write: writeDuration },
  bytes: { options: ['min', 'max'], parse: parseBytes, write: writeBytes },
  list: { options: ['items'] },
  map: { options: ['items', 'keyPattern'] },
} satisfies Record<string, TypeSpec>;

export type RecordType = keyof typeof TYPES;

export interface Definition {
  name: string;
  type: RecordType;
  default: Value;
  description: string;
  update: 'dynamic' | 'restart';
  access: 'read_write' | 'read_only' | 'no_access';
  secret: boolean;
  min: number | undefined;
  max: number | undefined;
  enum: readonly Scalar[] | undefined;
  pattern: string | undefined;
  /** `pattern` or `keyPattern`, as a JSON Schema must spell it to take the same texts, if the u flag can. */
  schemaPattern?: string | undefined;
  /** The JSON Schema of a list's or a map's items. */
  items?: unknown;
  keyPattern?: string | undefined;
  /** Whether a string may hold newlines and tabs. */
  multiline?: boolean | undefined;
  /** The unit of a duration that is given as a bare number. */
  unit?: TimeUnit | undefined;
  renamedFrom?: string | undefined;
  /** The environment variable that the default came from, if one did. */
  defaultFrom?: string | undefined;
  /** Whether it may have no value. Empty text stands for that, whatever the type. */
  optional?: true | undefined;
}

export interface AnyOptions extends RecordOptions<unknown> {
  min?: Scalar;
  max?: Scalar;
  enum?: readonly Scalar[];
  pattern?: string | RegExp;
  items?: unknown;
  keyPattern?: string | RegExp;
  multiline?: boolean;
  unit?: TimeUnit;
}

const NAME = /^[\w-]+(?:\.[\w-]+)*$/;
const COMMON_OPTIONS = ['default', 'description', 'update', 'access', 'secret', 'env', 'renamedFrom'];

export function refuseBadName(name: string): void {
  if (typeof name === 'string' && NAME.test(name)) return;
  throw new TypeError(`${name}: a name is words of letters, digits, _ and -, joined by dots.`);
}

/** A checked definition, able to turn what a caller sent into a value, and back. */
export class ValueType {
  /** Gives a default to a record whose required variable is missing, in a process that runs no service. */
  static standIn: ((definition: Definition) => Value) | undefined;
  readonly definition: Definition;
  readonly collection: CollectionType | undefined;
  /** The file that the default came from, if it can be read again. */
  readonly defaultFile: string | undefined;
  readonly #type: TypeSpec;
  readonly #pattern: RegExp | undefined;
  readonly #unit: TimeUnit | undefined;

  /** @throws TypeError */
  constructor(name: string, type: RecordType, options: AnyOptions, isOptional = false) {
    refuseBadName(name);
    this.#type = TYPES[type];
    refuseUnknownKeys(name, options ?? {}, [...COMMON_OPTIONS, ...this.#type.options]);
    if (options?.default === undefined && options?.env === undefined)
      throw new TypeError(`${name}: a record needs a default, or an env that must be set.`);
    const { description = '', update = 'dynamic', access = 'read_write', secret = false, renamedFrom } = options;
    if (!['dynamic', 'restart'].includes(update)) throw new TypeError(`${name}: update must be dynamic or restart.`);
    if (!['read_write', 'read_only', 'no_access'].includes(access)) {
      throw new TypeError(`${name}: access must be read_write, read_only or no_access.`);
    }
    if (renamedFrom !== undefined) refuseBadName(renamedFrom);
    const { multiline, unit } = options;
    if (![undefined, true, false].includes(multiline)) throw new TypeError(`${name}: multiline must be true or false.`);
    if (unit !== undefined && !isTimeUnit(unit)) throw new TypeError(`${name}: unit must be ms, s, m, h or d.`);
    this.#unit = unit;
    const own = <T>(what: string, value: unknown): T => {
      if (value instanceof ValueProblem) throw new TypeError(`${name}: ${what} ${value.reason}`);
      return value as T;
    };
    const [min, max] = (['min', 'max'] as const).map((bound) =>
      options[bound] === undefined ? undefined : own<number>(bound, this.#convert(options[bound])),
    );
    this.#pattern = options.pattern === undefined ? undefined : wholeMatch(name, options.pattern);
    this.collection = type === 'list' || type === 'map' ? new CollectionType(name, type, options) : undefined;
    const wholePattern = this.#pattern ?? this.collection?.keys;
    this.definition = {
      name,
      type,
      default: '',
      description,
      update,
      access,
      secret,
      min,
      max,
      enum: options.enum?.map((choice) => own<Scalar>('each choice in enum', this.#convert(choice))),
      pattern: sourceOf(options.pattern),
      schemaPattern: wholePattern?.unicode ? wholePattern.source : undefined,
      items: this.collection?.items,
      keyPattern: sourceOf(options.keyPattern),
      multiline,
      unit,
      renamedFrom,
      optional: isOptional || undefined,
    };
    if (options.default !== undefined) this.definition.default = own('the default', this.parse(options.default));
    const found = options.env === undefined ? undefined : readEnvironment(name, options.env);
    if (options.default === undefined && !found?.text) {
      if (!ValueType.standIn)
        throw new Error(`${name}: it has no default, so ${options.env} or ${options.env}_FILE must give it a value.`);
      this.definition.default = ValueType.standIn(this.definition);
      return;
    }
    // Compose and Helm pass a variable that has no value as an empty one.
    if (!found || (found.text === '' && found.variable === options.env && type !== 'string')) return;
    this.definition.default = own(`the value from ${found.variable}`, this.parse(found.text));
    this.definition.defaultFrom = found.variable;
    this.defaultFile = found.file;
  }

  parse(given: unknown): Value | ValueProblem {
    const { min, max, enum: choices, pattern, secret, multiline } = this.definition;
    if (this.isEmpty(given)) return '';
    const value = this.#convert(given);
    if (value instanceof ValueProblem) return value;
    if (choices && !choices.includes(value as Scalar)) {
      return new ValueProblem(secret ? 'must be one of its choices.' : `must be one of: ${choices.join(', ')}.`);
    }
    if (typeof value === 'number' && (value < (min ?? value) || value > (max ?? value))) {
      const [least, most] = [min, max].map((bound) => (bound === undefined ? undefined : this.toData(bound)));
      if (least !== undefined && most !== undefined) return new ValueProblem(`must be from ${least} to ${most}.`);
      return new ValueProblem(least === undefined ? `must be at most ${most}.` : `must be at least ${least}.`);
    }
    if (typeof value !== 'string' || choices) return value;
    if (this.#pattern) return this.#pattern.test(value) ? value : new ValueProblem(`must match ${pattern} as a whole.`);
    if (multiline) {
      return /[^\P{Cc}\t\r\n]|\r(?!\n)/u.test(value)
        ? new ValueProblem('must hold no control character but newlines and tabs.')
        : value;
    }
    return /\p{Cc}/u.test(value)
      ? new ValueProblem('must not hold a newline, a tab or another control character.')
      : value;
  }

  /** Whether it stands for no value. */
  isEmpty(given: unknown): boolean {
    return this.definition.optional === true && (given === '' || given === null);
  }

  /** A value as it is stored, exported and kept in the history. `parse` takes that back. */
  toData(value: Value): Value {
    return this.#type.write?.(value as number) ?? value;
  }

  /** A value as a lookup shows it, in which a list or a map is JSON text. `parse` takes that back too. */
  toScalar(value: Value): Scalar {
    const data = this.toData(value);
    return typeof data === 'object' ? JSON.stringify(data) : data;
  }

  #convert(given: unknown): Value | ValueProblem {
    return this.#type.parse?.(given, this.#unit) ?? (this.collection as CollectionType).parse(given);
  }
}

function sourceOf(pattern: string | RegExp | undefined): string | undefined {
  return pattern instanceof RegExp ? pattern.source : pattern;
}
