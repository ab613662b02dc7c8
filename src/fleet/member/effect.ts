// What a push does on this member, in a form that is fit for etcd: masked, and of bounded size.
import type { CommitResult } from '../../config/api.js';
import { digestOf } from '../../config/commit/contents.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from '../../config/commit/history.js';
import type { Ports } from '../../core/ports.js';
import { type DeclaredName, type FleetDocument, type MemberDiff, MOST_DECLARED, type PushEffect } from '../formats.js';
import { listed } from '../name-lists.js';

const MOST_HOLDS = 5;
const LONGEST_NOTE = 300;
const LONGEST_DIFF = 2000;

/** @param changedHere the names whose values were this member's own before the push */
export function effectOf(
  { changes, notes = [] }: CommitResult,
  document: FleetDocument,
  changedHere: ReadonlySet<string>,
  { commits, records }: Ports,
): PushEffect {
  const overwritten = changes
    .map(({ name }) => name)
    .filter((name) => changedHere.has(name.replace(TEMPLATE_PREFIX, FILE_PREFIX)));
  // A note starts with the name that it is about.
  const keysOf = (note: string): string[] => ['', FILE_PREFIX].map((prefix) => prefix + note.split(': ', 1));
  const held = notes.filter((note) => keysOf(note).some((key) => commits.holds.on(key)));
  const named = document.records.filter(({ version }) => version === document.version);
  const more = held.length > MOST_HOLDS ? [`Holds keep out ${held.length - MOST_HOLDS} more.`] : [];
  return {
    overwrites: listed(overwritten).slice(0, LONGEST_NOTE),
    holds: [...held.slice(0, MOST_HOLDS).map((note) => commits.scrub(note).slice(0, LONGEST_NOTE)), ...more],
    stores:
      held.some((note) => !keysOf(note).some((key) => commits.holds.keptOut.has(key))) ||
      named.some(({ name }) => commits.temporaryEnds.has(records.find(name)?.name ?? name)),
  };
}

/** What is declared here among the names with these digests. What only a follower declares counts as secret. */
export function declaredAmong(digests: string[], { records, commits }: Ports): DeclaredName[] {
  const asked = new Set(digests);
  const own = [...records.entries.keys(), ...records.elsewhere.keys()].flatMap((name) => {
    const short = name.startsWith(`${records.prefix}.`) ? [name.slice(records.prefix.length + 1)] : [];
    const is_secret = records.entries.get(name)?.isHidden ?? true;
    return [name, ...short].map((spelling) => ({ digest: digestOf(spelling), name, is_secret }));
  });
  for (const { name, isSecret } of commits.files.declared)
    own.push({ digest: digestOf(FILE_PREFIX + name), name: FILE_PREFIX + name, is_secret: isSecret });
  return own.filter(({ digest }) => asked.has(digest)).slice(0, MOST_DECLARED);
}

/** A file goes by its name, since its path is no difference between members. */
export function diffOf(result: CommitResult): MemberDiff {
  const files = (result.files ?? []).map((file) => ({ ...file, path: file.name }));
  const changes = result.changes.filter(({ name }) => !files.some((file) => FILE_PREFIX + file.name === name));
  const omitted: string[] = [];
  let room = LONGEST_DIFF;
  const fits = (item: { name: string }): boolean => {
    const bytes = Buffer.byteLength(JSON.stringify(item));
    const hasRoom = bytes <= room;
    if (hasRoom) room -= bytes;
    else omitted.push(item.name);
    return hasRoom;
  };
  return {
    digest: digestOf(JSON.stringify([changes, files])),
    changes: changes.filter(fits),
    files: files.filter(fits),
    note: omitted.length > 0 ? `Too long to show here: ${listed(omitted).slice(0, LONGEST_NOTE)}.` : undefined,
  };
}
