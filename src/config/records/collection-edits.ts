// Adds one entry to a list or a map, or removes one.

import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { RecordEntry } from '../../records/record.js';
import type { RecordTable } from '../../records/records.js';
import { ValueProblem } from '../../records/value-problem.js';
import { didYouMean } from '../../support/nearest.js';
import { isSame, textFrom, type Value } from '../../support/values.js';

/** The whole new value, which is yet to be checked, or why there is nothing to do. */
export type Edit = { name: string; value: unknown; note?: string } | { note: string };

export function withEntry(records: RecordTable, name: string, given: unknown, key: string | undefined): Edit {
  const entry = findCollection(records, name);
  const committed = entriesOf(entry);
  const item = itemFor(entry, given);
  if (Array.isArray(committed)) {
    if (key !== undefined) throw entryError(entry, 'it is a list, so give an item and no key.');
    if (committed.some((known) => isSame(known, item))) return { note: `${entry.name} already has that item.` };
    return { name: entry.name, value: [...committed, item] };
  }
  if (key === undefined) throw entryError(entry, 'it is a map, so give a key and an item.');
  const map = committed as Record<string, unknown>;
  if (isSame(map[key], item)) return { note: `${entry.name} already has that entry.` };
  const note = key in map ? { note: `${entry.name} had that key, and its item is replaced.` } : {};
  return { name: entry.name, value: { ...map, [key]: item }, ...note };
}

export function withoutEntry(records: RecordTable, name: string, given: unknown): Edit {
  const entry = findCollection(records, name);
  const committed = entriesOf(entry);
  const hint = (known: unknown[]): string =>
    entry.isHidden
      ? ''
      : didYouMean(
          String(given),
          known.filter((one) => typeof one === 'string'),
        );
  if (Array.isArray(committed)) {
    const item = itemFor(entry, given);
    const value = committed.filter((known) => !isSame(known, item));
    if (value.length < committed.length) return { name: entry.name, value };
    return { note: `${entry.name} has no such item, so nothing was removed.${hint(committed)}` };
  }
  const entries = Object.entries(committed);
  const kept = entries.filter(([key]) => key !== textFrom(given));
  if (kept.length < entries.length) return { name: entry.name, value: Object.fromEntries(kept) };
  return { note: `${entry.name} has no such key, so nothing was removed.${hint(Object.keys(committed))}` };
}

/** An optional record that has no value holds empty text. */
function entriesOf({ committed, definition }: RecordEntry): Value {
  return committed || (definition.type === 'list' ? [] : {});
}

function itemFor(entry: RecordEntry, given: unknown): unknown {
  const item = entry.valueType.collection?.itemFrom(given);
  if (item instanceof ValueProblem) throw entryError(entry, `the item ${item.reason}`);
  return item;
}

function findCollection(records: RecordTable, name: string): RecordEntry {
  const entry = records.find(name);
  if (!entry)
    throw new ExecutionError(ProblemCode.RecordNotFound, `${name}: there is no such record.${records.suggest(name)}`);
  // Even that nothing would change tells what the record holds.
  if (entry.definition.access === 'no_access')
    throw new ExecutionError(ProblemCode.NoAccess, `${entry.name}: only the records file can set it.`);
  if (!entry.valueType.collection) throw entryError(entry, 'it is neither a list nor a map, so set it whole.');
  return entry;
}

function entryError({ name }: RecordEntry, why: string): ExecutionError {
  return new ExecutionError(ProblemCode.ValueRefused, `${name}: ${why}`);
}
