import { method } from '../dispatch/declare.js';
import { boolean, choice, integer, object, objects, text } from '../protocol/schema/builders.js';
import { type Tables, WIDTHS } from './table.js';

const MOST_LISTED = 100;
const LONGEST_PATH = 256;

export function requestMethods(tables: () => Tables, scrub: (text: string) => string) {
  return {
    get_server_requests: method(
      {
        access: 'write',
        concurrent: true,
        thread: 'any',
        description: 'List the oldest HTTP requests in flight, even while the main thread is stuck',
        result: object({
          is_tracking: boolean,
          incoming: integer,
          outgoing: integer,
          requests: objects({ direction: choice('in', 'out'), age_ms: integer, method: text, path: text, peer: text }),
        }),
      },
      () => {
        const both = tables();
        const rows = (['in', 'out'] as const).flatMap((direction) =>
          both[direction].rows().map((row) => ({ direction, ...row })),
        );
        const now = process.uptime();
        return {
          is_tracking: both.in.isTracking,
          incoming: both.in.count,
          outgoing: both.out.count,
          requests: rows
            .sort((a, b) => a.startedAt - b.startedAt)
            .slice(0, MOST_LISTED)
            .map(({ direction, startedAt, method, path, peer }) => ({
              direction,
              age_ms: Math.round(1000 * (now - startedAt)),
              method,
              path: shownPath(path, scrub),
              peer,
            })),
        };
      },
    ),
  };
}

/** A request to a proxy has a whole URL for its path, and other paths may have one in them. */
function shownPath(path: string, scrub: (text: string) => string): string {
  const masked = scrub(path);
  // Where the table cut a path it may have cut a secret, whose start could then not be masked.
  const safe = path.length < WIDTHS.path ? masked : `${masked.slice(0, LONGEST_PATH - WIDTHS.path)}…`;
  const shown = safe.replace(/^[a-z][\w+.-]*:\/\/[^/]*/i, '').replace(/(^|\/\/)[^/]*@/g, '$1') || '/';
  return shown.length > LONGEST_PATH ? `${shown.slice(0, LONGEST_PATH)}…` : shown;
}
