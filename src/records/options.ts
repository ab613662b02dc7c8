// What a service says of a record when it declares one.

import type { JSONSchema } from 'json-schema-to-ts';
import type { Input, Output } from '../protocol/schema/types.js';
import type { TimeUnit } from './units.js';

/** A record gets its first value from one of these, or from both. */
export type WithValue<Options> = Options & ({ default: NonNullable<unknown> } | { env: string });

export interface RecordOptions<T> {
  /** Without one, the variable that `env` names must be set. */
  default?: T;
  description?: string;
  /** With `restart`, the service keeps the value that it started with until it starts again. */
  update?: 'dynamic' | 'restart';
  /** Only the records file can set a `read_only` record. A `no_access` one cannot be looked up either. */
  access?: 'read_write' | 'read_only' | 'no_access';
  /** Its value shows in no reply, history or log. */
  secret?: boolean;
  /** A variable that replaces the default. The same name with `_FILE` names a file that holds it. */
  env?: string;
  /** The full name that it had before, whose stored value and history it takes over. */
  renamedFrom?: string;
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
  /** Takes newlines and tabs too, as in a PEM. A `pattern` or an `enum` decides that for itself. */
  multiline?: boolean;
}

/** A size may be a number of bytes. */
export interface UnitOptions<T extends string | number> extends RecordOptions<T> {
  min?: T;
  max?: T;
}

/** A duration other than 0 names its unit, unless `unit` says what a bare number counts. */
export type DurationOptions =
  (UnitOptions<string | 0> & { unit?: undefined }) | (UnitOptions<string | number> & { unit: TimeUnit });

export type ItemOf<Schema> = JSONSchema extends Schema ? unknown : Output<Schema>;
type GivenItem<Schema> = JSONSchema extends Schema ? unknown : Input<Schema>;

export interface ListOptions<Schema> extends RecordOptions<readonly NoInfer<GivenItem<Schema>>[]> {
  /** A JSON Schema of each item, or a Standard Schema such as Zod's. */
  items?: Schema;
}

export interface MapOptions<Schema> extends RecordOptions<Readonly<Record<string, NoInfer<GivenItem<Schema>>>>> {
  /** A JSON Schema of each value. */
  items?: Schema;
  /** A regular expression that each whole key must match. */
  keyPattern?: string | RegExp;
}
