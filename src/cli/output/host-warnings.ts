// What `host up` and `host down` did that their caller may not have meant.
import type { Result } from '../../methods.js';
import { nearest } from '../../support/nearest.js';
import { printable, shellWord } from '../../support/printable.js';

/** Each name is compared with every known one, so a script that marks thousands has only its first ones checked. */
const MOST_NAMES_CHECKED = 100;

/** One reason's hold on a host. `since` is in milliseconds since 1970, and `seconds` of 0 stands for no end. */
export type Hold = NonNullable<HostDetails['hosts'][number]['down']['manual']>;

/** The result of `admin_host_describe`. */
export type HostDetails = Result<'admin_host_describe'>;

interface Marking {
  operation: 'up' | 'down';
  names: string[];
  reason: string;
  /** Undefined if no time was given. */
  seconds: number | undefined;
  comment: string | undefined;
}

/** Such as `manual since 2026-03-01T09:00:00Z by ana: new disk`. */
export function describeHold(reason: string, { since, seconds, who, comment }: Hold): string {
  const time = (ms: number): string => new Date(ms).toJSON()?.replace(/\.\d+/, '');
  const until = seconds > 0 ? ` until ${time(since + seconds * 1000)}` : '';
  return printable(`${reason} since ${time(since)}${until}${who ? ` by ${who}` : ''}${comment ? `: ${comment}` : ''}`);
}

/** @param before the hosts as they were before the marking */
export function hostWarnings(marking: Marking, before: HostDetails): string[] {
  const names = [...new Set(marking.names)];
  const holds = new Map(before.hosts.map(({ name, down }) => [name, down]));
  const used = new Set(before.used);
  const misspelt = names
    .filter((name) => !used.has(name))
    .slice(0, MOST_NAMES_CHECKED)
    .flatMap((name) => {
      // Hosts often differ by one digit, so being close to a marked one is suspect only when there is no hold to lift.
      const liftsNothing = marking.operation === 'up' && !holds.has(name);
      const meant = nearest(name, used) ?? (liftsNothing ? nearest(name, holds.keys()) : undefined);
      return meant && !names.includes(meant)
        ? `${name} is now marked, but nothing is known to use that name. Did you mean ${printable(meant)}?`
        : [];
    });
  const check = marking.operation === 'up' ? stillDown : replacedHold;
  return [
    ...misspelt,
    ...names.flatMap((name) => check(name, holds.get(name) ?? {}, marking)),
    ...(marking.seconds === 0 ? ['A --time of 0 sets no end, so it takes "sockctl host up" to lift this hold.'] : []),
  ];
}

function stillDown(name: string, holds: Record<string, Hold>, { reason }: Marking): string[] {
  return Object.entries(holds)
    .filter(([other]) => other !== reason)
    .map(
      ([other, hold]) =>
        `${name} is still down (${describeHold(other, hold)}). "sockctl host up ${shellWord(name)} --reason ${other}" lifts that.`,
    );
}

function replacedHold(name: string, holds: Record<string, Hold>, { reason, seconds, comment }: Marking): string[] {
  const old = holds[reason];
  const others = Object.entries(holds).filter(
    ([other, hold]) => other !== reason && seconds && outlasts(hold, seconds),
  );
  const warnings = others.map(
    ([other, hold]) => `${name} will stay down after that time (${describeHold(other, hold)}).`,
  );
  if (!old) return warnings;
  const replaces = (what: string): string[] => [
    `${name}: this replaces ${what} (${describeHold(reason, old)}).`,
    ...warnings,
  ];
  if (seconds && outlasts(old, seconds)) return replaces(old.seconds ? 'a longer hold' : 'a hold that had no end');
  if (!seconds && old.seconds) return replaces('a timed hold with one that has no end');
  return old.comment && !comment ? replaces('a hold that had a comment') : warnings;
}

function outlasts(hold: Hold, seconds: number): boolean {
  return hold.seconds === 0 || hold.since + hold.seconds * 1000 > Date.now() + seconds * 1000;
}
