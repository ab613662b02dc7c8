import { Hooks } from '../support/hooks.js';
import { MASK } from '../support/secrets.js';
import type { Scalar } from '../support/values.js';
import type { Definition, Rule } from './definition.js';

/** A setting, as the service reads it. */
export interface ConfigRecord<T extends Scalar = Scalar> {
  readonly name: string;
  /** A plain property, cheap enough for a hot path. */
  readonly value: T;
  /**
   * Runs `hook` during each commit that changes the value. If it throws, the commit is undone; if a later
   * step fails, it runs again with the old value. Returns what removes the hook.
   */
  onChange(hook: (value: T, previous: T) => unknown): () => void;
}

/** A setting, as an operator may see it at one moment. A secret's values are masked. */
export interface RecordInfo extends Readonly<Definition> {
  /** The committed value, which a `restart` record may not be running with yet. */
  readonly value: Scalar;
  /** Whether the value was set, as against left at its default. */
  readonly isSet: boolean;
  /** Its place in the order of declaration. */
  readonly order: number;
}

export class Entry implements ConfigRecord {
  readonly name: string;
  readonly hooks = new Hooks<[Scalar, Scalar]>();
  value: Scalar;
  /** It runs on its default only because its stored value no longer fits. */
  isFallback = false;
  /** The value last set, or undefined while the record is at its default. */
  #setValue: Scalar | undefined;
  #info: RecordInfo | undefined;

  constructor(
    readonly rule: Rule,
    private readonly order: number,
    stored: Scalar | undefined,
  ) {
    this.name = rule.definition.name;
    this.#setValue = stored;
    this.value = this.committed;
  }

  get definition(): Definition {
    return this.rule.definition;
  }

  /** Whether its values are kept out of histories and diffs. */
  get isHidden(): boolean {
    return this.definition.secret || this.definition.access === 'no_access';
  }

  get isSet(): boolean {
    return this.#setValue !== undefined;
  }

  get committed(): Scalar {
    return this.#setValue ?? this.definition.default;
  }

  /** The same object until the record changes, so that what is made from it can be cached. */
  get info(): RecordInfo {
    const { definition, order, isSet } = this;
    const masks = definition.secret && { default: MASK, value: MASK, enum: undefined };
    this.#info ??= { ...definition, value: this.committed, isSet, order, ...masks };
    return this.#info;
  }

  commit(setValue: Scalar | undefined, isFallback = false): void {
    this.#setValue = setValue;
    if (this.value === this.committed) this.isFallback = isFallback;
    this.#info = undefined;
  }

  onChange(hook: (value: Scalar, previous: Scalar) => unknown): () => void {
    return this.hooks.add(hook);
  }
}
