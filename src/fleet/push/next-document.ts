// Makes the fleet's next document from its current one.
import { type EncodedContent, encodeContent } from '../../config/commit/contents.js';
import type { Ports } from '../../core/ports.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { forEachLeaf } from '../../protocol/records-document.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { MASK } from '../../support/secrets.js';
import { isSame, type Value } from '../../support/values.js';
import type { FleetChange } from '../api.js';
import type { DocumentRef, FleetDocument, Stored, VersionedValue } from '../formats.js';
import { listed } from '../name-lists.js';
import type { FleetStore } from '../store.js';

type DocumentBody = Pick<FleetDocument, 'records' | 'files' | 'synced'>;
type ValueChange = Exclude<FleetChange, { rollbackTo: unknown } | { sync: true }>;

const EMPTY: DocumentBody = { records: [], files: [], synced: 0 };

interface DraftDocument extends DocumentBody {
  /** What it is, for a push that has no comment. */
  summary: string;
  notes: string[];
}

/** The fleet's state that a push builds on. */
export interface PushBase {
  current: DocumentRef | undefined;
  /** `current` as etcd holds it, for the comparison with which the push begins. */
  currentText: string | undefined;
  history: Stored<'history'>['versions'];
  /** The number of the next version. */
  version: number;
}

export async function nextDocument(
  change: FleetChange,
  base: PushBase,
  store: FleetStore,
  ports: Ports,
): Promise<DraftDocument> {
  const { current, version } = base;
  const content = current ? await store.document(current) : EMPTY;
  if ('sync' in change) {
    refuseUnknownKeys('fleet.push', change, ['sync']);
    const anew = <T>(items: VersionedValue<T>[]): VersionedValue<T>[] => items.map((item) => ({ ...item, version }));
    return { records: anew(content.records), files: anew(content.files), synced: version, summary: 'sync', notes: [] };
  }
  if (!('rollbackTo' in change)) return withValues(content, change, version, ports);
  refuseUnknownKeys('fleet.push', change, ['rollbackTo']);
  const target = targetOf(change.rollbackTo, base);
  const earlier = target ? await store.document(target) : EMPTY;
  return { ...rolledBack(content, earlier, version), summary: `rollback to version ${target?.version ?? 0}` };
}

/** Undefined stands for version 0, in which the fleet had set nothing. */
function targetOf(wanted: number | 'previous', { history }: PushBase): DocumentRef | undefined {
  const target = wanted === 'previous' ? history[1] : history.find(({ version }) => version === wanted);
  if (target || (history.length > 0 && (wanted === 0 || wanted === 'previous'))) return target;
  const message =
    history.length === 0
      ? 'Nothing has been pushed to the fleet yet, so there is no version to go back to.'
      : `The fleet has no version ${wanted}. It holds ${history.map(({ version }) => version).join(', ')}.`;
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}

function rolledBack(now: DocumentBody, earlier: DocumentBody, version: number): Omit<DraftDocument, 'summary'> {
  const valuesOf = <T>(items: VersionedValue<T>[]): Map<string, T | null> =>
    new Map(items.map(({ name, value }) => [name, value]));
  const differing = <T>(from: VersionedValue<T>[], to: Map<string, T | null>): Map<string, T | null> => {
    const present = valuesOf(from);
    return new Map([...to].filter(([name, value]) => !isSame(present.get(name), value)));
  };
  const records = new Map([...now.records.map(({ name }) => [name, null] as const), ...valuesOf(earlier.records)]);
  const files = valuesOf(earlier.files);
  const kept = now.files.filter(({ name }) => !files.has(name)).map(({ name }) => name);
  return {
    records: merged(now.records, differing(now.records, records), version),
    files: merged(now.files, differing(now.files, files), version),
    synced: now.synced,
    notes: kept.map((name) => `${name} is left as it is, since the fleet had not pushed it by that version.`),
  };
}

/** This member's definitions tell what the names and values mean. Each member checks them again. */
function withValues(now: DocumentBody, request: ValueChange, version: number, ports: Ports): DraftDocument {
  refuseUnknownKeys('fleet.push', request, ['records', 'reset', 'files', 'replace', 'allowSecrets']);
  const { records, commits } = ports;
  const builder = commits.newBuilder();
  const values = new Map<string, Value | null>();
  const masked = new Set<string>();
  const set = (name: string, given: unknown, isInTree: boolean): void => {
    // The mask stands for a value that stays as it is, and must not become this member's own.
    if (given === MASK && records.find(name)?.definition.secret) masked.add(records.find(name)?.name as string);
    else if (isInTree) builder.setFromTree(name, given);
    else builder.set(name, given);
  };
  const given = request.records ?? {};
  if (Symbol.iterator in given) for (const [name, value] of given) set(name, value, false);
  else forEachLeaf(given, records.isCollection, (name, value) => set(name, value, true));
  for (const name of request.reset ?? []) {
    if (!records.find(name) && now.records.some((item) => item.name === name)) values.set(name, null);
    else builder.reset(name);
  }
  const files = new Map<string, EncodedContent>();
  for (const [name, content] of Object.entries(request.files ?? {})) {
    // A file that is no longer declared must be removable, or every member that joins would refuse it.
    if (content === null && !commits.files.declared.has(name) && now.files.some((item) => item.name === name))
      files.set(name, null);
    else builder.pushFile(name, content);
  }
  builder.throwIfProblems();
  for (const [name, value] of builder.values) values.set(name, records.toData(name, value));
  for (const [name, value] of builder.unusedValues) values.set(name, value);
  for (const [name, { content = null }] of builder.files) files.set(name, encodeContent(content));

  const secrets = [
    ...[...values].filter(([name, value]) => value !== null && (records.entries.get(name)?.isHidden ?? true)),
    ...[...files].filter(([name, content]) => content !== null && commits.files.declared.get(name)?.isSecret),
  ];
  if (secrets.length > 0 && !request.allowSecrets) {
    const message = `The push has a secret, ${listed(secrets.map(([name]) => name))}, and etcd keeps values in the clear. To push it all the same, pass --allow-secrets.`;
    throw new ExecutionError(ProblemCode.ValueRefused, message);
  }
  // A record that has been renamed must not be named twice.
  const current = now.records.filter(({ name }) => values.has(name) || !values.has(records.find(name)?.name ?? name));
  for (const { name, value } of request.replace ? current : [])
    if (value !== null && !values.has(name) && !masked.has(name)) values.set(name, null);
  if (values.size + files.size === 0)
    throw new ExecutionError(ProblemCode.ValueRefused, 'The push names no record and no file.');
  return {
    records: merged(current, values, version),
    files: merged(now.files, files, version),
    synced: now.synced,
    summary: '',
    notes: builder.notes,
  };
}

function merged<T>(
  items: VersionedValue<T>[],
  values: ReadonlyMap<string, T | null>,
  version: number,
): VersionedValue<T>[] {
  return [
    ...items.filter(({ name }) => !values.has(name)),
    ...[...values].map(([name, value]) => ({ name, value, version })),
  ];
}
