// Reads and changes the entries of a list or a map as data, whichever process declares it.
import { CollectionType } from '../../records/collections.js';
import type { RecordTable } from '../../records/records.js';
import { ValueProblem } from '../../records/value-problem.js';
import { orUndefined } from '../../support/thrown.js';
import { isMap, isSame, type Value } from '../../support/values.js';
import type { Entry } from '../commit/candidate.js';

/** What reads a record's items, if it is a list or a map. The process that declares it has the last word on them. */
export function collectionOf(records: RecordTable, name: string): CollectionType | undefined {
  const { type, items } = records.findElsewhere(name) ?? {};
  if (type !== 'list' && type !== 'map') return records.find(name)?.valueType.collection;
  return orUndefined(() => new CollectionType(name, type, { items })) ?? new CollectionType(name, type, {});
}

/** What is stored for another process's record may be text, and an optional record with no value holds empty text. */
export function entriesIn(collection: CollectionType, value: Value | undefined): Value {
  const parsed = collection.parse(value || (collection.type === 'list' ? [] : {}));
  return parsed instanceof ValueProblem ? (value as Value) : parsed;
}

/** What the value holds in the entry's place. */
export function itemAt(value: Value, { key, item }: Entry): unknown {
  if (key === undefined) return Array.isArray(value) ? value.find((known) => isSame(known, item)) : undefined;
  return isMap(value) && Object.hasOwn(value, key) ? value[key] : undefined;
}

/** The value with this item in the entry's place, or with nothing there. */
export function withItem(value: Value, entry: Entry, item: unknown): Value {
  const { key } = entry;
  if (isSame(itemAt(value, entry), item)) return value;
  if (key === undefined && Array.isArray(value))
    return item === undefined ? value.filter((known) => !isSame(known, entry.item)) : [...value, item];
  if (key === undefined || !isMap(value)) return value;
  return Object.fromEntries(Object.entries({ ...value, [key]: item }).filter(([, one]) => one !== undefined));
}

export function isSamePlace(a: Entry, b: Entry): boolean {
  return a.key === b.key && (a.key !== undefined || isSame(a.item, b.item));
}
