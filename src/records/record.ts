import { callHook, Hooks } from '../support/hooks.js';
import { refuseUnknownKeys } from '../support/options.js';
import { detach } from '../support/returned.js';
import { MASK } from '../support/secrets.js';
import { isSame, type Scalar, type Value } from '../support/values.js';
import type { Definition, ValueType } from './definition.js';

/** A record, as the service reads it. */
export interface ConfigRecord<T = Scalar> {
  readonly name: string;
  /** A plain property, cheap enough for a hot path. */
  readonly value: T;
  /**
   * Runs `hook` during each commit that changes the value. If it throws, the commit is undone; if a later
   * step fails, it runs again with the old value. With `immediate`, it also runs now, with the current value as
   * both arguments. Returns what removes the hook.
   */
  onChange(hook: (value: T, previous: T) => unknown, options?: { immediate?: boolean }): () => void;
}

/**
 * A record, as an operator may see it at one moment. A secret's values are masked. A duration, a size, a list or a
 * map is the text that `config set` takes.
 */
export interface RecordInfo extends Readonly<Definition> {
  readonly default: Scalar;
  /** The committed value, which a `restart` record may not be running with yet. */
  readonly value: Scalar;
  /** Whether the value was set, as against left at its default. */
  readonly isSet: boolean;
  /** Its place in the order of declaration. */
  readonly order: number;
}

/** One declared record. A service holds it as a `ConfigRecord`. */
export class RecordEntry implements ConfigRecord<Value> {
  readonly name: string;
  readonly hooks = new Hooks<[Value, Value]>();
  value: Value;
  /** Whether an `immediate` hook has been given its value. */
  hasRunHook = false;
  /** It runs on its default only because its stored value no longer fits. */
  isFallback = false;
  /** The value last set, or undefined while the record is at its default. */
  #setValue: Value | undefined;
  #info: RecordInfo | undefined;
  readonly #onHookRejected: (error: unknown) => void;

  constructor(
    readonly valueType: ValueType,
    readonly order: number,
    stored: Value | undefined,
    onHookRejected: (error: unknown) => void,
  ) {
    this.#onHookRejected = onHookRejected;
    this.name = valueType.definition.name;
    this.#setValue = isSame(stored, valueType.definition.default) ? valueType.definition.default : stored;
    this.value = this.committed;
    // A copy of a secret's handle, as a spread or a logger makes it, must hold neither its value nor its default.
    const hidden = { enumerable: false };
    if (valueType.definition.secret) Object.defineProperties(this, { value: hidden, valueType: hidden });
  }

  toJSON(): { name: string; value: Value } {
    return { name: this.name, value: this.definition.secret ? MASK : this.value };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }

  get definition(): Definition {
    return this.valueType.definition;
  }

  /** Whether its values are kept out of histories and diffs. */
  get isHidden(): boolean {
    return this.definition.secret || this.definition.access === 'no_access';
  }

  get isSet(): boolean {
    return this.#setValue !== undefined;
  }

  get committed(): Value {
    return this.#setValue ?? this.definition.default;
  }

  /** The same object until the record changes. */
  get info(): RecordInfo {
    this.#info ??= this.describe();
    return this.#info;
  }

  /** A new copy, which this thread need not keep. */
  describe(): RecordInfo {
    const { definition, valueType, order, isSet, shownValue: value } = this;
    const hidden = definition.secret
      ? { default: MASK, enum: undefined }
      : { default: valueType.toScalar(definition.default) };
    // V8 takes several times as long, and as much memory, to add keys to a copy that a spread has made.
    return Object.assign({}, definition, { isSet, order, value }, hidden);
  }

  /** The committed value, as an operator may see it. */
  get shownValue(): Scalar {
    return this.definition.secret ? MASK : this.valueType.toScalar(this.committed);
  }

  /** If an equal list or map is in use, returns that one, so that `===` can compare any two values. */
  intern(value: Value): Value {
    if (typeof value !== 'object') return value;
    return [this.committed, this.value, this.definition.default].find((known) => isSame(known, value)) ?? value;
  }

  commit(setValue: Value | undefined, isFallback = false): void {
    this.#setValue = setValue;
    if (this.value === this.committed) this.isFallback = isFallback;
    this.#info = undefined;
  }

  setDefault(value: Value): void {
    this.definition.default = value;
    this.#info = undefined;
  }

  onChange(hook: (value: Value, previous: Value) => unknown, options: { immediate?: boolean } = {}): () => void {
    refuseUnknownKeys('onChange', options, ['immediate']);
    this.hasRunHook ||= options.immediate === true;
    if (options.immediate) detach(callHook(hook, [this.value, this.value]), this.#onHookRejected);
    return this.hooks.add(hook);
  }
}
