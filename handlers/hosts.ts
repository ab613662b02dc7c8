import { method, READ } from '../src/dispatch/declare.js';
import type { ControlPlane, HostState } from '../src/plugin.js';
import { boolean, number, object, objects, only, success, text, texts } from '../src/protocol/schema/builders.js';
import { COMMENT } from './commit-params.js';

const HOLD = object({ since: number, seconds: number, 'who?': text, 'comment?': text });
const HOLDS = object({ 'active?': HOLD, 'local?': HOLD, 'manual?': HOLD, 'self_detect?': HOLD });

const REASONS = ['active', 'local', 'manual', 'self_detect'] as const;

/** Such as `HOST_STATUS_DOWN,ACTIVE:UP:0:0,LOCAL:UP:0:0,MANUAL:DOWN:1797853987:600,SELF_DETECT:UP:0`. */
function statusLine({ up, down }: HostState): string {
  const parts = REASONS.map((reason) => {
    const mark = down[reason];
    const since = mark ? `DOWN:${Math.floor(mark.since / 1000)}` : 'UP:0';
    return `${reason.toUpperCase()}:${since}${reason === 'self_detect' ? '' : `:${mark?.seconds ?? 0}`}`;
  });
  return [up ? 'HOST_STATUS_UP' : 'HOST_STATUS_DOWN', ...parts].join(',');
}

export function hostMethods(plane: ControlPlane) {
  return {
    admin_host_set_status: method(
      {
        description: 'Mark upstream hosts up or down',
        params: only(
          {
            operation: { enum: ['up', 'down'] },
            host: { type: 'array', minItems: 1, maxItems: 10_000, items: { type: 'string' } },
            reason: { enum: REASONS, description: 'manual by default. A host is up when no reason holds it down.' },
            time: { type: 'integer', minimum: 0, description: 'Seconds until the host is up again; 0 for never' },
            comment: { ...COMMENT, description: 'Why; kept for as long as the host is down' },
          },
          'operation',
          'host',
        ),
        result: success,
      },
      ({ operation, host, reason, time, comment }, call) =>
        plane.hosts.set(host, { up: operation === 'up', reason, seconds: time, comment }, call),
    ),

    admin_host_get_status: method(
      {
        ...READ,
        description: 'Read the states of some hosts, or of all that have been marked',
        params: { type: 'array', items: { type: 'string' } },
        result: object({ statusList: objects({ hostname: text, status: text }), errorList: texts }),
      },
      (names) => {
        const states = names.length > 0 ? names.flatMap((name) => plane.hosts.get(name) ?? []) : plane.hosts.list();
        return {
          statusList: states.map((state) => ({ hostname: state.name, status: statusLine(state) })),
          errorList: names.filter((name) => !plane.hosts.get(name)).map((name) => `no record for ${name} was found`),
        };
      },
    ),

    admin_host_describe: method(
      {
        ...READ,
        description: 'List the marked hosts with who marked them and why, and the host names that are in use',
        result: object({ hosts: objects({ name: text, up: boolean, down: HOLDS }), used: texts }),
      },
      () => ({
        hosts: plane.hosts.list().map(({ name, up, down }) => {
          const notes = plane.hosts.notes(name);
          const holds = Object.entries(down).map(([reason, mark]) => [reason, { ...mark, ...notes[reason] }]);
          return { name, up, down: Object.fromEntries(holds) };
        }),
        used: plane.hosts.usedNames(),
      }),
    ),
  };
}
