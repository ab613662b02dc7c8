// Tells how a fleet stands, in one screen however large it is.
import type { Result } from '../../methods.js';
import { printable } from '../../support/printable.js';
import { counted, toTheSecond } from './format.js';
import type { Screen, Span, Style } from './screen.js';

type Status = Result<'admin_fleet_status'>;
type State = Status['members'][number]['state'];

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
  out.line([`Fleet ${name} is at version ${version}, with ${size}${counts && `: ${counts}`}.`, 'bold']);
  out.warn(...pushLines(status).map(printable));

  const sorted = groups.flatMap(({ found }) => found);
  const isWhole = wantsAll || !out.isTerminal || members.length <= MOST_ROWS;
  const shown = isWhole ? sorted : sorted.filter(({ state }) => state !== 'in_sync').slice(0, MOST_ROWS);
  const rows = shown.map(({ name, state, version, error = '' }): Span[] => [
    name,
    [state, STYLES[state]],
    String(version),
    error,
  ]);
  if (rows.length > 0) out.messageTable(['MEMBER', 'STATE', 'VERSION', 'DETAIL'], rows);
  if (!isWhole)
    out.line([`--all lists ${shown.length > 0 ? `the other ${members.length - shown.length}` : 'them'}.`, 'dim']);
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
