// Reads the versions that etcd keeps, and compares them.

import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { RecordTable } from '../records/records.js';
import { isSame } from '../support/values.js';
import type { DocumentRef, FleetDocument, History, VersionedValue } from './formats.js';
import type { FleetStore } from './store.js';

export const MOST_VERSIONS = 20;

export type DocumentBody = Pick<FleetDocument, 'records' | 'files' | 'synced'>;
export type BeforeAndAfter = [before: DocumentBody, after: DocumentBody];

/** Version 0, in which the fleet had set nothing. */
export const EMPTY: DocumentBody = { records: [], files: [], synced: 0 };

export async function documentAt(store: FleetStore, history: History, version: number): Promise<DocumentBody> {
  return version === 0 ? EMPTY : store.document(history[indexOf(history, version)] as DocumentRef);
}

/** What the fleet had before a version, and with it. Numbers may have gaps, so the history's order decides. */
export async function documentsAround(store: FleetStore, history: History, version: number): Promise<BeforeAndAfter> {
  const previous = history[indexOf(history, version) + 1];
  const after = await documentAt(store, history, version);
  if (previous) return [await store.document(previous), after];
  const isAllNew = [...after.records, ...after.files].every((item) => item.version === version);
  if (version === 1 || (isAllNew && history.length < MOST_VERSIONS)) return [EMPTY, after];
  const message = `The fleet no longer holds the version before ${version}, so it cannot tell what that changed.`;
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}

function indexOf(history: History, wanted: number): number {
  const numbers = history.map(({ version }) => version);
  if (numbers.includes(wanted)) return numbers.indexOf(wanted);
  const message = `The fleet has no version ${wanted}. It holds ${numbers.join(', ') || 'none yet'}.`;
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}

/** By the name that each has now, for records. Of two names for one record, the later push's counts, and then the one with a value. */
export function byName<T>(items: VersionedValue<T>[], records?: RecordTable): Map<string, VersionedValue<T>> {
  const inOrder = items.toSorted(
    (a, b) => a.version - b.version || Number(a.value !== null) - Number(b.value !== null),
  );
  return new Map(inOrder.map((item) => [records?.find(item.name)?.name ?? item.name, item]));
}

/** Null stands for what the fleet has not set. */
export function differences<T>(before: VersionedValue<T>[], after: VersionedValue<T>[], records?: RecordTable) {
  const [old, next] = [byName(before, records), byName(after, records)];
  return [...new Set([...old.keys(), ...next.keys()])]
    .map((name) => ({ name, from: old.get(name)?.value ?? null, to: next.get(name)?.value ?? null }))
    .filter(({ from, to }) => !isSame(from, to));
}
