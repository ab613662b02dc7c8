// Does without the variables and secret files that only the service's own machine has.
import fs from 'node:fs';
import { type Definition, ValueType } from '../records/definition.js';
import type { RecordEntry } from '../records/record.js';
import type { NextValue, RecordTable } from '../records/records.js';
import { messageOf } from '../support/thrown.js';
import type { Value } from '../support/values.js';

/** The text is a URL too, since a module may parse it as one. */
const STAND_INS: Partial<Record<Definition['type'], Value>> = {
  string: 'stand-in:offline',
  bool: false,
  list: [],
  map: {},
};

/** Gives a value to each required record that has none here, and keeps the rules from judging it. Gives their names. */
export function useStandIns(records: RecordTable, warn: (note: string) => void): ReadonlySet<string> {
  const missing = new Set<string>();
  for (const [name, file] of Object.entries(process.env))
    if (name.endsWith('_FILE') && file && !fs.existsSync(file)) delete process.env[name];
  ValueType.standIn = ({ name, type, min, max, enum: choices }) => {
    missing.add(name);
    return choices?.[0] ?? STAND_INS[type] ?? min ?? Math.min(max ?? 1, 1);
  };
  records.wrapRule = (rule) => (next) => {
    const read = new Map<RecordEntry, unknown>();
    const watch: NextValue = (record) => {
      const entry = records.entries.get(record.name) as RecordEntry;
      read.set(entry, next(entry));
      return next(record);
    };
    let answer: unknown;
    try {
      answer = rule(watch);
    } catch (error) {
      answer = messageOf(error);
    }
    const unknown = [...read]
      .filter(([{ name, definition }, value]) => missing.has(name) && value === definition.default)
      .map(([{ name }]) => name);
    // A schema gives a list, in which each message starts with the record that it is about.
    if (Array.isArray(answer)) return answer.filter((one) => !unknown.some((name) => `${one}`.startsWith(`${name}:`)));
    if (typeof answer !== 'string') return answer;
    if (unknown.length > 0) return warn(`A rule is skipped, since ${unknown.join(', ')} has no value here.`);
    // A problem that starts with a record's name is given that record's line.
    const [changed] = [...read].find(([entry, value]) => value !== entry.committed) ?? [];
    return changed && !answer.startsWith(`${changed.name}: `) ? `${changed.name}: ${answer}` : answer;
  };
  return missing;
}
