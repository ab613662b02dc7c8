// What an operator may see of a version. A name that this member does not declare could be a secret, and is masked too.
import type { Content } from '../config/commit/contents.js';
import { diffFiles } from '../config/files/diff.js';
import type { Ports } from '../core/ports.js';
import { MASK } from '../support/secrets.js';
import type { Value } from '../support/values.js';
import type { FleetExport, VersionChanges } from './api.js';
import { type FleetFile, isTemplate, splitFiles } from './formats.js';
import { byName, type DocumentBody, differences } from './versions.js';

export function exportOf(body: DocumentBody, ports: Ports): Omit<FleetExport, 'version'> {
  const records = [...byName(body.records, ports.records)].filter(([, { value }]) => value !== null);
  const { contents, templates } = splitFiles(body.files);
  const sources = templates.flatMap(({ name, value }) =>
    value === null ? [] : [[name, isPlainFile(name, ports) ? value : MASK]],
  );
  const files = contents.filter(({ name, value }) => value !== null || !!ports.commits.files.find(name));
  return {
    records: Object.fromEntries(records.map(([name, { value }]) => [name, shownValue(name, value, ports)])),
    files: Object.fromEntries(
      files.map(({ name, value }) => [name, value === null || isPlainFile(name, ports) ? value : MASK]),
    ),
    ...(sources.length > 0 && { templates: Object.fromEntries(sources) }),
  };
}

export function changesOf(before: DocumentBody, after: DocumentBody, ports: Ports): VersionChanges {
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
