// What an operator may see of a version. A name that this member does not declare could be a secret, and is masked too.
import type { Content } from '../config/commit/contents.js';
import { diffFiles } from '../config/files/diff.js';
import type { Ports } from '../core/ports.js';
import { MASK } from '../support/secrets.js';
import type { Value } from '../support/values.js';
import type { FleetExport, FleetVersion, VersionChanges } from './api.js';
import { type FleetFile, isTemplate, splitFiles } from './formats.js';
import type { MemberContext } from './member/context.js';
import { byName, differences, documentAt, documentsAround, EMPTY } from './versions.js';

export async function historyOf({ store }: MemberContext): Promise<FleetVersion[]> {
  return (await store.history()).map(({ version, time, who, member, comment, names, count }) => ({
    version,
    time,
    who,
    member,
    comment,
    names,
    count,
  }));
}

export async function exportOf({ store, ports }: MemberContext, version: number | undefined): Promise<FleetExport> {
  // The current version can be read even if the history cannot.
  const current = version === undefined ? await store.read('current') : undefined;
  let body = current ? await store.document(current) : EMPTY;
  if (version !== undefined) body = await documentAt(store, await store.history(), version);
  const records = [...byName(body.records, ports.records)].filter(([, { value }]) => value !== null);
  const { contents, templates } = splitFiles(body.files);
  const sources = templates.flatMap(({ name, value }) =>
    value === null ? [] : [[name, isPlainFile(name, ports) ? value : MASK]],
  );
  const files = contents.filter(({ name, value }) => value !== null || !!ports.commits.files.find(name));
  return {
    version: version ?? current?.version ?? 0,
    records: Object.fromEntries(records.map(([name, { value }]) => [name, shownValue(name, value, ports)])),
    files: Object.fromEntries(
      files.map(({ name, value }) => [name, value === null || isPlainFile(name, ports) ? value : MASK]),
    ),
    ...(sources.length > 0 && { templates: Object.fromEntries(sources) }),
  };
}

export async function changesOf({ store, ports }: MemberContext, version: number): Promise<VersionChanges> {
  const [before, after] = await documentsAround(store, await store.history(), version);
  const { records, commits } = ports;
  const changes = differences(before.records, after.records, records).map(({ name, from, to }) => ({
    name,
    from: shownValue(name, from, ports),
    to: shownValue(name, to, ports),
  }));
  const comparisons = differences(before.files, after.files).map(({ name, from, to }) => ({
    name,
    ...(isPlainFile(name, ports) && { contents: [decoded(from), decoded(to)] as [Content, Content] }),
    ...(isTemplate(to) &&
      isPlainFile(name, ports) && {
        note: to.template === null ? "Each member's own template returns." : 'This is its template.',
      }),
  }));
  const secrets = [...before.records, ...after.records]
    .filter(({ name, value }) => value !== null && records.find(name)?.definition.secret)
    .map(({ value }) => value);
  return { changes, files: diffFiles(comparisons, commits.files, (text) => commits.scrub(text, secrets)) };
}

function shownValue(name: string, value: Value | null, { records }: Ports): Value | null {
  return value === null || records.find(name)?.isHidden === false ? value : MASK;
}

function isPlainFile(name: string, { commits }: Ports): boolean {
  return commits.files.find(name)?.isSecret === false;
}

function decoded(content: FleetFile): Content {
  if (isTemplate(content)) return decoded(content.template);
  return typeof content === 'string' ? Buffer.from(content) : content && Buffer.from(content.base64, 'base64');
}
