// Adds one entry to a list or a map, or removes one.

import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { CollectionType } from '../../records/collections.js';
import { ValueProblem } from '../../records/value-problem.js';
import { didYouMean } from '../../support/nearest.js';
import type { Deadline } from '../../support/time.js';
import { isSame, textFrom, type Value } from '../../support/values.js';
import type { Entry, TemporaryEnd } from '../commit/candidate.js';
import type { ConfigContext } from '../context.js';
import { collectionOf, entriesIn, isSamePlace, itemAt, withItem } from './entries.js';
import { wholeOf } from './temporary-values.js';

/** The whole new value, which is yet to be checked, or why there is nothing to do. */
export type Edit = { name: string; value: Value; end?: TemporaryEnd | null; note?: string } | { note: string };

interface Found {
  name: string;
  collection: CollectionType;
  committed: Value;
  isHidden: boolean;
}

/** @param deadline when the entry ends, if it is added for a time */
export function withEntry(
  context: ConfigContext,
  record: string,
  given: { key: string | undefined; item: unknown },
  deadline: Deadline | undefined,
): Edit {
  const { temporary } = context;
  const found = findCollection(context, record);
  const { name, committed } = found;
  const entry = entryFor(found, given.key, given.item);
  const end = temporary.endOf(name);
  const timed = end?.entries?.find((other) => isSamePlace(other, entry));
  const present = itemAt(committed, entry);
  const isPresent = isSame(present, entry.item);
  const wouldEnd = deadline && end && !isSame(itemAt(temporary.entriesOf(name, end.value), entry), entry.item);
  if (isPresent && !timed && !wouldEnd) {
    const stays = deadline ? ' It has no end, and stays.' : '';
    return { note: `${name} already has that ${entry.key === undefined ? 'item' : 'entry'}.${stays}` };
  }
  const value = withItem(committed, entry, entry.item);
  const former = timed ? timed.former : present;
  const entries = (end?.entries ?? []).filter((other) => other !== timed);
  if (deadline) entries.push({ ...entry, ...deadline, ...(former !== undefined && { former }) });
  return {
    name,
    value,
    end: temporary.endFor(name, value, deadline && wholeOf(end), entries),
    ...(present !== undefined && !isPresent && { note: `${name} had that key, and its item is replaced.` }),
  };
}

export function withoutEntry(context: ConfigContext, record: string, given: unknown): Edit {
  const found = findCollection(context, record);
  const { name, committed, isHidden } = found;
  const isList = Array.isArray(committed);
  const key = textFrom(given);
  const entry = isList ? entryFor(found, undefined, given) : { item: undefined, ...(key !== undefined && { key }) };
  const value = withItem(committed, entry, undefined);
  if (value !== committed) return { name, value };
  const known = isList ? committed.filter((one) => typeof one === 'string') : Object.keys(committed);
  const hint = isHidden ? '' : didYouMean(String(given), known);
  return { note: `${name} has no such ${isList ? 'item' : 'key'}, so nothing was removed.${hint}` };
}

/** The entry as the record would hold it. A map's may be given as one text, `KEY=ITEM`. */
function entryFor(found: Found, key: string | undefined, given: unknown): Entry {
  const { name, collection } = found;
  if (collection.type === 'list' && key !== undefined)
    throw entryError(name, 'it is a list, so give an item and no key.');
  if (collection.type === 'map' && key === undefined) {
    const pair = typeof given === 'string' && /^([^=[{]+)=(.*)$/s.exec(given);
    if (!pair) throw entryError(name, 'it is a map, so give a key and an item.');
    return entryFor(found, pair[1], pair[2]);
  }
  const item = collection.itemFrom(given);
  if (item instanceof ValueProblem) throw entryError(name, `the item ${item.reason}`);
  // A schema may transform it. The commit refuses one that does not fit, and names its place.
  const alone = collection.parse(key === undefined ? [item] : { [key]: item });
  return { ...(key !== undefined && { key }), item: alone instanceof ValueProblem ? item : Object.values(alone)[0] };
}

function findCollection({ records, values }: ConfigContext, record: string): Found {
  const entry = records.find(records.findElsewhere(record)?.renamedFrom ?? record);
  const declared = entry?.definition ?? records.findElsewhere(record);
  if (!declared)
    throw new ExecutionError(
      ProblemCode.RecordNotFound,
      `${record}: there is no such record.${records.suggest(record)}`,
    );
  const { name } = declared;
  // Even that nothing would change tells what the record holds.
  if (declared.access === 'no_access')
    throw new ExecutionError(ProblemCode.NoAccess, `${name}: only the records file can set it.`);
  const collection = collectionOf(records, name);
  if (!collection) throw entryError(name, 'it is neither a list nor a map, so set it whole.');
  const committed =
    entry?.committed || entriesIn(collection, entry ? '' : (values.stored.get(name) ?? declared.default));
  return { name, collection, committed, isHidden: entry?.isHidden ?? true };
}

function entryError(name: string, why: string): ExecutionError {
  return new ExecutionError(ProblemCode.ValueRefused, `${name}: ${why}`);
}
