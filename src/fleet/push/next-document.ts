// Makes the fleet's next document from its current one.
import { encodeContent } from '../../config/commit/contents.js';
import { FILE_PREFIX } from '../../config/commit/history.js';
import { contentFrom, templateFrom } from '../../config/files/pushed-content.js';
import type { Ports } from '../../core/ports.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { forEachLeaf } from '../../protocol/records-document.js';
import { ValueProblem } from '../../records/value-problem.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { MASK } from '../../support/secrets.js';
import type { Value } from '../../support/values.js';
import type { FleetChange } from '../api.js';
import { type DocumentRef, type FleetFile, type History, isTemplate, type VersionedValue } from '../formats.js';
import type { MemberContext } from '../member/context.js';
import { listed } from '../name-lists.js';
import {
  type BeforeAndAfter,
  byName,
  type DocumentBody,
  differences,
  documentAt,
  documentsAround,
  EMPTY,
} from '../versions.js';
import type { DeclaredElsewhere } from './undeclared.js';

type ValueChange = Exclude<FleetChange, { rollbackTo: unknown } | { revert: number } | { sync: true }>;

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
  history: History;
  /** The number of the next version. */
  version: number;
}

export async function nextDocument(
  { store, ports }: MemberContext,
  change: FleetChange,
  { current, history, version }: PushBase,
  others: DeclaredElsewhere,
): Promise<DraftDocument> {
  const content = current ? await store.document(current) : EMPTY;
  if ('sync' in change) {
    refuseUnknownKeys('fleet.push', change, ['sync']);
    const anew = <T>(items: VersionedValue<T>[]): VersionedValue<T>[] => items.map((item) => ({ ...item, version }));
    return { records: anew(content.records), files: anew(content.files), synced: version, summary: 'sync', notes: [] };
  }
  if ('revert' in change) {
    refuseUnknownKeys('fleet.push', change, ['revert']);
    return reverted(content, await documentsAround(store, history, change.revert), change.revert, version, ports);
  }
  if (!('rollbackTo' in change)) return withValues(content, change, version, ports, others);
  refuseUnknownKeys('fleet.push', change, ['rollbackTo']);
  if (history.length === 0) {
    const message = 'Nothing has been pushed to the fleet yet, so there is no version to go back to.';
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }
  const target = change.rollbackTo === 'previous' ? (history[1]?.version ?? 0) : change.rollbackTo;
  const undone = undoing(content, [await documentAt(store, history, target), content], version, ports);
  return { ...undone, summary: `rollback to version ${target}` };
}

function reverted(
  now: DocumentBody,
  [before, after]: BeforeAndAfter,
  target: number,
  version: number,
  ports: Ports,
): DraftDocument {
  const namesBetween = (from: DocumentBody, to: DocumentBody): string[] => [
    ...differences(from.records, to.records, ports.records).map(({ name }) => name),
    ...differences(from.files, to.files).map(({ name }) => FILE_PREFIX + name),
  ];
  const since = new Set(namesBetween(after, now));
  const conflicts = namesBetween(before, after).filter((name) => since.has(name));
  if (conflicts.length > 0) {
    const message = `${listed(conflicts)}: changed since version ${target}, so nothing was reverted. "sockctl fleet history" lists the later versions.`;
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }
  const undone = undoing(now, [before, after], version, ports);
  if ([...undone.records, ...undone.files].some((item) => item.version === version))
    return { ...undone, summary: `revert of version ${target}` };
  const message = [`Version ${target} changed nothing that can be reverted.`, ...undone.notes].join(' ');
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}

/** Takes back from `now` what changed between `before` and `after`. */
function undoing(
  now: DocumentBody,
  [before, after]: BeforeAndAfter,
  version: number,
  { records }: Ports,
): Omit<DraftDocument, 'summary'> {
  // A renamed record is named once, and as the fleet names it now, which is what its members understand.
  const present = byName(now.records, records);
  const values = differences(before.records, after.records, records).map(
    ({ name, from }) => [present.get(name)?.name ?? name, from] as const,
  );
  // Members may have had a file of their own before the fleet first pushed one, so removing it would be no undo.
  const earlier = byName(before.files);
  const files = differences(before.files, after.files);
  const contents = new Map<string, FleetFile>();
  for (const { name, from, to } of files) {
    if (isTemplate(to) && !from) contents.set(name, { template: null });
    else if (earlier.has(name)) contents.set(name, from);
  }
  return {
    records: merged([...present.values()], new Map(values), version),
    files: merged(now.files, contents, version),
    synced: now.synced,
    notes: files
      .filter(({ name }) => !contents.has(name))
      .map(({ name }) => `${name} is left as it is, since the fleet had not pushed it by that version.`),
  };
}

/** This member's definitions tell what the names and values mean. Each member checks them again. */
function withValues(
  now: DocumentBody,
  request: ValueChange,
  version: number,
  ports: Ports,
  others: DeclaredElsewhere,
): DraftDocument {
  refuseUnknownKeys('fleet.push', request, [
    'records',
    'reset',
    'files',
    'templates',
    'replace',
    'allowSecrets',
    'whereDeclared',
  ]);
  const { records, commits } = ports;
  const builder = commits.newBuilder();
  const values = new Map<string, Value | null>();
  const masked = new Set<string>();
  const stored = byName(now.records, records);
  // What the fleet has set and this member does not declare can still be taken out, or be left as it is.
  const undeclared = (name: string): string | undefined =>
    records.find(name) ? undefined : [name, `${records.prefix}.${name}`].find((full) => stored.has(full));
  const set = (name: string, given: unknown, isInTree: boolean): void => {
    const dropped = undeclared(name);
    const other = records.find(name) ? undefined : others.get(name);
    if (other && given === MASK) masked.add(other.name);
    else if (other) values.set(other.name, given as Value | null);
    else if (dropped && given === null) values.set(dropped, null);
    else if (dropped && given === MASK) masked.add(dropped);
    // The mask stands for a value that stays as it is, and must not become this member's own.
    else if (given === MASK && records.find(name)?.definition.secret) masked.add(records.find(name)?.name as string);
    else if (isInTree) builder.setFromTree(name, given);
    else builder.set(name, given);
  };
  const given = request.records ?? {};
  if (Symbol.iterator in given) for (const [name, value] of given) set(name, value, false);
  else
    forEachLeaf(
      given,
      (name) => records.isCollection(name) || others.has(name),
      (name, value) => set(name, value, true),
    );
  for (const name of request.reset ?? []) {
    if (undeclared(name) || others.has(name)) set(name, null, false);
    else builder.reset(name);
  }
  const files = new Map<string, FleetFile>();
  for (const [name, content] of Object.entries(request.files ?? {})) {
    const bytes = others.has(FILE_PREFIX + name) && content !== MASK ? contentFrom(content) : undefined;
    if (bytes instanceof ValueProblem) throw new ExecutionError(ProblemCode.ValueRefused, `${name}: ${bytes.reason}`);
    if (bytes !== undefined) files.set(name, encodeContent(bytes));
    // A file that is no longer declared must be removable, or every member that joins would refuse it.
    else if (commits.files.find(name) || !now.files.some((item) => item.name === name)) builder.pushFile(name, content);
    else if (content === null) files.set(name, null);
    else if (content !== MASK) builder.pushFile(name, content);
  }
  for (const [name, given] of Object.entries(request.templates ?? {})) {
    if (given === MASK && now.files.some((item) => item.name === name)) continue;
    const template = others.has(FILE_PREFIX + name) && given !== MASK ? templateFrom(given) : undefined;
    if (typeof template === 'string') files.set(name, { template });
    else builder.pushTemplate(name, given);
  }
  builder.throwIfProblems();
  for (const [name, value] of builder.values) values.set(name, records.toData(name, value));
  for (const [name, value] of builder.unusedValues) values.set(name, value);
  for (const [name, { content = null, template }] of builder.files)
    files.set(name, template ? { template: template.source } : encodeContent(content));

  const isSecret = new Map([...others.values()].map(({ name, is_secret }) => [name, is_secret]));
  const secrets = [
    ...[...values].filter(
      ([name, value]) => value !== null && (records.entries.get(name)?.isHidden ?? isSecret.get(name) ?? true),
    ),
    ...[...files].filter(
      ([name, content]) => content !== null && (commits.files.find(name)?.isSecret ?? isSecret.get(FILE_PREFIX + name)),
    ),
  ];
  if (secrets.length > 0 && !request.allowSecrets) {
    const message = `The push has a secret, ${listed(secrets.map(([name]) => name))}, and etcd keeps values in the clear. To push it all the same, pass --allow-secrets.`;
    throw new ExecutionError(ProblemCode.ValueRefused, message);
  }
  // A record that has been renamed must not be named twice.
  const current = [...stored].filter(([name]) => !values.has(name)).map(([, item]) => item);
  for (const [name, item] of request.replace ? stored : [])
    if (item.value !== null && !values.has(name) && !masked.has(name)) values.set(item.name, null);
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
