import { orUndefined } from '../../support/thrown.js';
import { usageError } from '../exit.js';
import type { Flags } from '../flags.js';

const DATE_AND_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/;

/** `--since`, in milliseconds since 1970. A time with no zone is local. */
export function sinceOf(flags: Flags): number {
  const ago = orUndefined(() => flags.duration('since'));
  if (ago !== undefined) return Date.now() - ago;
  const [, date, time = '00:00', zone = ''] = DATE_AND_TIME.exec(flags.text('since') ?? '') ?? [];
  const since = Date.parse(`${date}T${time}${zone}`);
  // `Date` takes February 30 for a day in March.
  if (!date || Number.isNaN(since) || !new Date(date).toISOString().startsWith(date))
    throw usageError(
      '--since takes a time ago, such as 30m or 2h, or a date and time, such as "2026-03-01 14:30" or 2026-03-01T14:30:00Z.',
    );
  if (since > Date.now()) throw usageError(`--since is in the future: it means ${new Date(since).toISOString()}.`);
  return since;
}
