// Reads a journal into tables, without ever holding much more of the history than will be kept.
import type { JournalReader, Line, Writes } from './journal-format.js';
import { bytesOfContent, outlineOf, surplusOf } from './retention.js';

export interface Loaded {
  /** All that is kept, as one transaction. */
  state: Writes;
  /** Removes what the journal holds and `state` does not. Undefined if there is no such thing. */
  trim: Writes | undefined;
}

/** A version or a content that was left in the journal, until it is known whether it will be kept. */
class Deferred {
  constructor(
    readonly line: Line,
    readonly summary: unknown,
  ) {}
}

const SUMMARIZERS = new Map<string, (value: unknown) => unknown>([
  ['history', outlineOf],
  ['contents', bytesOfContent],
]);

/** Nothing can be dropped on the way, since the last line may ask for an undo to the oldest version. */
export function load(reader: JournalReader, historyBytes: number, withoutContents = false): Loaded {
  const tables = new Map<string, Map<string, unknown>>();
  let isLong = false;
  reader.forEach((writes, line) => {
    isLong = line.end > historyBytes;
    for (const [name, entries] of Object.entries(writes)) {
      if (withoutContents && name === 'contents') continue;
      const table = tables.get(name) ?? new Map<string, unknown>();
      tables.set(name, table);
      const summarize = isLong ? SUMMARIZERS.get(name) : undefined;
      for (const [key, value] of entries) {
        if (value === null) table.delete(key);
        else table.set(key, summarize ? new Deferred(line, summarize(value)) : value);
      }
    }
  });
  const trim = isLong ? dropSurplus(tables, historyBytes) : undefined;
  for (const name of SUMMARIZERS.keys()) fetchDeferred(name, tables.get(name) ?? new Map(), reader);
  return { state: Object.fromEntries([...tables].map(([name, table]) => [name, [...table]])), trim };
}

function dropSurplus(tables: Map<string, Map<string, unknown>>, mostBytes: number): Writes | undefined {
  const summaryOf = <T>(value: unknown, summarize: (value: unknown) => T): T =>
    value instanceof Deferred ? (value.summary as T) : summarize(value);
  const versions = [...(tables.get('history')?.values() ?? [])].map((version) => summaryOf(version, outlineOf));
  const surplus = surplusOf(versions, {
    mostVersions: Number.POSITIVE_INFINITY,
    mostBytes,
    table: (name) => tables.get(name),
    bytesOfContent: (digest) => summaryOf(tables.get('contents')?.get(digest), bytesOfContent),
  });
  if (surplus.history.length === 0) return undefined;
  const trim: Writes = {};
  for (const [name, keys] of Object.entries(surplus)) {
    for (const key of keys) tables.get(name)?.delete(key);
    trim[name] = keys.map((key) => [key, null]);
  }
  return trim;
}

function fetchDeferred(name: string, table: Map<string, unknown>, reader: JournalReader): void {
  for (const deferred of table.values()) {
    if (!(deferred instanceof Deferred)) continue;
    for (const [key, value] of new Map(reader.readAgain(deferred.line)[name])) {
      const present = table.get(key);
      if (present instanceof Deferred && present.line === deferred.line) table.set(key, value);
    }
  }
}
