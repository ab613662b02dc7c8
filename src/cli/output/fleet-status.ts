// Tells how a fleet stands, in one screen however large it is.
import type { Result } from '../../methods.js';
import { printable } from '../../support/printable.js';
import { counted, toTheSecond } from './format.js';
import type { Screen, Span, Style } from './screen.js';

type Status = Result<'admin_fleet_status'>;
type Member = Status['members'][number];
type State = Member['state'];

const MOST_ROWS = 20;
/** In the order in which they need attention. */
const STYLES: Record<State, Style> = {
  refused: 'red',
  drifted: 'yellow',
  ahead: 'yellow',
  away: 'yellow',
  trying: 'cyan',
  in_sync: 'green',
};

export function printFleetStatus(out: Screen, status: Status, wantsAll: boolean): void {
  const { name, version, members } = status;
  const groups = Object.keys(STYLES)
    .map((state) => ({ state, found: members.filter((member) => member.state === state) }))
    .filter(({ found }) => found.length > 0);
  const counts = groups.map(({ state, found }) => `${found.length} ${state}`).join(', ');
  const size = counted(members.length, 'member');
  const sick = members.filter(({ healthy }) => healthy === false).length;
  const health = sick > 0 ? ` ${sick} ${sick === 1 ? 'is' : 'are'} unhealthy.` : '';
  out.line([`Fleet ${name} is at version ${version}, with ${size}${counts && `: ${counts}`}.${health}`, 'bold']);
  out.warn(...pushLines(status).map(printable));

  const sorted = groups.flatMap(({ found }) => found).sort((one, other) => urgencyOf(other) - urgencyOf(one));
  const isWhole = wantsAll || !out.isTerminal || members.length <= MOST_ROWS;
  const shown = isWhole ? sorted : sorted.filter((member) => urgencyOf(member) > 0).slice(0, MOST_ROWS);
  const rows = shown.map((member): Span[] => [
    member.name,
    [member.state, STYLES[member.state]],
    String(member.version),
    detailOf(member),
  ]);
  if (rows.length > 0) out.messageTable(['MEMBER', 'STATE', 'VERSION', 'DETAIL'], rows);
  if (!isWhole)
    out.line([`--all lists ${shown.length > 0 ? `the other ${members.length - shown.length}` : 'them'}.`, 'dim']);
}

function urgencyOf(member: Member): number {
  if (member.healthy === false) return 3;
  if (member.state !== 'in_sync') return 2;
  return detailOf(member) ? 1 : 0;
}

function detailOf({ state, error, healthy, problems = [] }: Member): string {
  const sentences = [
    healthy === false && 'Unhealthy.',
    error,
    problems.length > 0 && `Problems: ${problems.join(', ')}.`,
    healthy === null && state !== 'away' && 'Its health is unknown.',
  ];
  return sentences.filter(Boolean).join(' ');
}

function pushLines({ push, failure }: Status): string[] {
  if (push) {
    const step = push.wave === 0 ? 'the dry run' : `wave ${push.wave} of ${push.waves}`;
    return [`${push.member} is pushing version ${push.version}, and is at ${step}.`];
  }
  if (!failure) return [];
  const reasons = failure.reasons.slice(0, MOST_ROWS).map((reason) => `  ${reason}`);
  const rest = failure.reasons.length - reasons.length;
  const more = rest > 0 ? [`  and ${counted(rest, 'more reason')}`] : [];
  return [`The last push failed at ${toTheSecond(failure.time)}:`, ...reasons, ...more];
}
