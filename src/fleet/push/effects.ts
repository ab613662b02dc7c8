// Sums up what the members say that a push does on them.
import type { GroupDiff } from '../api.js';
import { byReason } from '../name-lists.js';
import type { Roster } from './roster.js';

const NO_DIFF = {
  digest: '',
  changes: [],
  files: [],
  note: 'Something differs, and this sockctl is too old to say what.',
};

/** Names every member whose local change is overwritten, and every hold that keeps something out. */
export function notesOn(roster: Roster, isDryRun: boolean): string[] {
  const lead = isDryRun ? 'A local change would be overwritten' : 'A local change was overwritten';
  const notes = roster.all.flatMap((name) => {
    const { overwrites, holds = [] } = roster.progressOf(name)?.effect ?? {};
    return [...(overwrites ? [`${lead}: ${overwrites}.`] : []), ...holds].map((note) => [name, note] as const);
  });
  return byReason(notes, (names) => names.join(', '));
}

/** The members on which something differs, grouped by what. */
export function diffsOn(roster: Roster, pusher: string): GroupDiff[] {
  const groups = new Map<string, GroupDiff>();
  for (const name of roster.all) {
    const { differs, diff = NO_DIFF } = roster.progressOf(name) ?? {};
    if (!differs) continue;
    const { digest, changes, files, note } = diff;
    const group = groups.get(digest) ?? { members: [], here: false, changes, files, note };
    group.members.push(name);
    group.here ||= name === pusher;
    groups.set(digest, group);
  }
  return [...groups.values()].sort((a, b) => Number(b.here) - Number(a.here) || b.members.length - a.members.length);
}
