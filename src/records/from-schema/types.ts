// The types of `records.fromSchema`.
import type { Input, Output } from '../../protocol/schema/types.js';
import type { Scalar, Value } from '../../support/values.js';
import type { ValueType } from '../definition.js';
import type { ConfigRecord, RecordEntry } from '../record.js';

/** An object with keys of its own, as against a list, a map or a scalar. */
type IsGroup<T> = [KeyOf<T>] extends [never]
  ? false
  : NonNullable<T> extends Scalar | readonly unknown[]
    ? false
    : true;
type Named<T> = { [Key in keyof T as string extends Key ? never : Key]: T[Key] };
type KeyOf<T> = keyof Named<NonNullable<T>> & string;
/** A field is undefined while its group is absent. */
type At<T, Key> = T extends object ? (Key extends keyof T ? T[Key] : undefined) : undefined;

type NameIn<In> = {
  [Key in KeyOf<In>]: Key | (IsGroup<At<In, Key>> extends true ? `${Key}.${NameIn<At<In, Key>>}` : never);
}[KeyOf<In>];

type RecordsIn<In, Out> = {
  readonly [Key in KeyOf<In>]: IsGroup<At<In, Key>> extends true
    ? RecordsIn<At<In, Key>, At<Out, Key>>
    : ConfigRecord<At<Out, Key>>;
};

/** A record for each field, nested as the schema is. */
export type SchemaRecords<Schema> = RecordsIn<Input<Schema>, Output<Schema>>;

export type FieldName<Schema> = NameIn<Input<Schema>>;

export interface SchemaOptions<Name extends string = string> {
  /** What each record's name starts with. The default is the plane's `recordPrefix`. */
  prefix?: string;
  /** Reads each field from the variable of exactly its name, or else the fields that are given a variable here. */
  env?: boolean | { readonly [Field in Name]?: string };
  /** The fields, or whole groups, whose values show in no reply, history or log. */
  secret?: readonly Name[];
  /** The fields, or whole groups, that keep their value until the next start. */
  restart?: readonly Name[];
}

/** What `fromSchema` needs of the table of records. */
export interface SchemaTable {
  readonly prefix: string;
  readonly swapListeners: (() => void)[];
  readonly initialValues: { upcoming(valueType: ValueType): unknown } | undefined;
  prepare(valueType: ValueType, earlier: number): RecordEntry;
  add(entry: RecordEntry, held?: ConfigRecord<unknown>): void;
  rule(check: (next: <T>(record: ConfigRecord<T>) => T) => unknown): void;
  keepMasking(owner: object, secret: Value): void;
  scrub(text: string, more: unknown[]): string;
}
