// What a record is, and which values it takes.
import { refuseUnknownKeys } from '../support/options.js';
import type { Scalar } from '../support/values.js';
import { wholeMatch } from './pattern.js';
import { Refusal } from './refusal.js';
import { PARSERS } from './scalars.js';

export type RecordType = 'int' | 'float' | 'bool' | 'string';

export interface RecordOptions<T extends Scalar> {
  default: T;
  description?: string;
  /** With `restart`, the service keeps the value that it started with until it starts again. */
  update?: 'dynamic' | 'restart';
  /** Only the records file can set a `read_only` record. A `no_access` one cannot be looked up either. */
  access?: 'read_write' | 'read_only' | 'no_access';
  /** Its value shows in no reply, history or log. */
  secret?: boolean;
}

export interface NumberOptions extends RecordOptions<number> {
  min?: number;
  max?: number;
  enum?: readonly number[];
}

export interface StringOptions<T extends string = string> extends RecordOptions<NoInfer<T>> {
  /** A regular expression that the whole value must match. */
  pattern?: string | RegExp;
  enum?: readonly T[];
}

export interface Definition {
  name: string;
  type: RecordType;
  default: Scalar;
  description: string;
  update: 'dynamic' | 'restart';
  access: 'read_write' | 'read_only' | 'no_access';
  secret: boolean;
  min: number | undefined;
  max: number | undefined;
  enum: readonly Scalar[] | undefined;
  pattern: string | undefined;
}

const NAME = /^[\w-]+(?:\.[\w-]+)*$/;
const COMMON_OPTIONS = ['default', 'description', 'update', 'access', 'secret'];
const OPTIONS = { int: ['min', 'max', 'enum'], float: ['min', 'max', 'enum'], bool: [], string: ['pattern', 'enum'] };

export function refuseBadName(name: string): void {
  if (typeof name === 'string' && NAME.test(name)) return;
  throw new TypeError(`${name}: a name is words of letters, digits, _ and -, joined by dots.`);
}

type AnyOptions = RecordOptions<Scalar> &
  Omit<NumberOptions, 'default' | 'enum'> & { pattern?: string | RegExp; enum?: readonly Scalar[] };

/** A checked definition, able to turn what a caller sent into a value. */
export class Rule {
  readonly definition: Definition;
  readonly #pattern: RegExp | undefined;

  /** @throws TypeError */
  constructor(name: string, type: RecordType, options: AnyOptions) {
    refuseBadName(name);
    refuseUnknownKeys(name, options ?? {}, [...COMMON_OPTIONS, ...OPTIONS[type]]);
    if (options?.default === undefined) throw new TypeError(`${name}: a record needs a default.`);
    const { description = '', update = 'dynamic', access = 'read_write', secret = false, pattern } = options;
    if (!['dynamic', 'restart'].includes(update)) throw new TypeError(`${name}: update must be dynamic or restart.`);
    if (!['read_write', 'read_only', 'no_access'].includes(access)) {
      throw new TypeError(`${name}: access must be read_write, read_only or no_access.`);
    }
    const own = (what: string, value: Scalar | Refusal): Scalar => {
      if (value instanceof Refusal) throw new TypeError(`${name}: ${what} ${value.reason}`);
      return value;
    };
    const [min, max] = (['min', 'max'] as const).map((bound) =>
      options[bound] === undefined ? undefined : (own(bound, PARSERS[type](options[bound])) as number),
    );
    this.#pattern = pattern === undefined ? undefined : wholeMatch(name, pattern);
    this.definition = {
      name,
      type,
      default: options.default,
      description,
      update,
      access,
      secret,
      min,
      max,
      enum: options.enum?.map((choice) => own('each choice in enum', PARSERS[type](choice))),
      pattern: pattern instanceof RegExp ? pattern.source : pattern,
    };
    this.definition.default = own('the default', this.parse(options.default));
  }

  parse(given: unknown): Scalar | Refusal {
    const { type, min, max, enum: choices, pattern, secret } = this.definition;
    const value = PARSERS[type](given);
    if (value instanceof Refusal) return value;
    if (choices && !choices.includes(value)) {
      return new Refusal(secret ? 'must be one of its choices.' : `must be one of: ${choices.join(', ')}.`);
    }
    if (typeof value === 'number' && (value < (min ?? value) || value > (max ?? value))) {
      if (min !== undefined && max !== undefined) return new Refusal(`must be from ${min} to ${max}.`);
      return new Refusal(min === undefined ? `must be at most ${max}.` : `must be at least ${min}.`);
    }
    if (typeof value !== 'string' || choices) return value;
    if (this.#pattern) return this.#pattern.test(value) ? value : new Refusal(`must match ${pattern} as a whole.`);
    return /\p{Cc}/u.test(value) ? new Refusal('must not hold a newline, a tab or another control character.') : value;
  }
}
