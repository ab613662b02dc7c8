import { didYouMean } from '../../support/nearest.js';
import type { Command, Context } from '../command.js';
import { describeHold, type Hold, type HostDetails, hostWarnings } from '../output/host-warnings.js';
import type { Span } from '../output/screen.js';
import type { Server } from '../server/server.js';

const reason = {
  value: 'REASON',
  choices: ['manual', 'active', 'local', 'self_detect'],
  summary: 'manual (the default), active or local; a host is up when no reason holds it down',
};

export const host: Command[] = [
  {
    name: 'host status',
    summary: 'Print the states of upstream hosts',
    details: 'With no HOST, it prints all that have been marked up or down.',
    args: '[HOST...]',
    example: 'backend-a.test',
    completes: 'hosts',
    run: status,
  },
  {
    name: 'host down',
    summary: 'Take upstream hosts out of service',
    args: 'HOST...',
    options: {
      time: { short: 'I', value: 'TIME', summary: 'Bring them back after this long' },
      reason,
      comment: { short: 'm', value: 'TEXT', summary: 'Why, for host status to show' },
    },
    example: 'backend-a.test --time 10m',
    completes: 'hosts',
    run: (context) => mark(context, 'down'),
  },
  {
    name: 'host up',
    summary: 'Put upstream hosts back in service',
    args: 'HOST...',
    options: { reason, comment: { short: 'm', value: 'TEXT', summary: 'Why, for the audit log' } },
    example: 'backend-a.test',
    completes: 'hosts',
    run: (context) => mark(context, 'up'),
  },
];

export async function hostNames(server: Server): Promise<string[]> {
  const known = await server.tryCall('admin_host_get_status', []);
  return (known?.statusList ?? []).map(({ hostname }) => hostname);
}

async function mark({ args: names, flags, server, out, err }: Context, operation: 'up' | 'down'): Promise<void> {
  const ms = flags.duration('time');
  const reason = flags.text('reason') ?? 'manual';
  const comment = flags.text('comment');
  const seconds = ms === undefined ? undefined : Math.ceil(ms / 1000);
  const before = await details(server);
  const params = { operation, host: names, reason, time: String(seconds ?? 0) };
  await server.call('admin_host_set_status', comment ? { ...params, comment } : params);
  const time = seconds ? ` for ${flags.text('time')?.replace(/\d$/, '$&s')}` : '';
  if (out.isTerminal) out.line(`Marked ${names.join(', ')} ${operation}${time} (${reason}).`);
  const warnings = before ? hostWarnings({ operation, names, reason, seconds, comment }, before) : [];
  for (const warning of warnings) err.warn(warning);
}

/** Undefined from Traffic Server, which has no such method. */
async function details(server: Server): Promise<HostDetails | undefined> {
  const result = await server.tryCall('admin_host_describe');
  return result?.hosts ? result : undefined;
}

async function status({ args, server, out, err }: Context): Promise<void> {
  const { statusList = [], errorList = [] } = await server.call('admin_host_get_status', args);
  if (out.isTerminal && statusList.length > 0) {
    const holds = new Map((await details(server))?.hosts.map(({ name, down }) => [name, down]));
    out.table(
      ['HOST', 'STATE', 'REASONS'],
      statusList.map((one) => rowOf(one, holds.get(one.hostname))),
    );
  } else if (statusList.length > 0) out.lines([...statusList.map((one) => [`${one.hostname} ${one.status}`]), []]);
  else if (out.isTerminal && args.length === 0) err.line('No host has been marked up or down.');
  if (errorList.length === 0) return;
  const names = await hostNames(server);
  const unknown = args.filter((name) => !statusList.some(({ hostname }) => hostname === name));
  const lines = unknown.map((name) => `${name} has never been marked up or down.${didYouMean(name, names)}`);
  throw new Error((lines.length > 0 ? lines : errorList).join('\n'));
}

/** Reads a status such as `HOST_STATUS_DOWN,ACTIVE:UP:0:0,MANUAL:DOWN:1797853987:600`. */
function rowOf({ hostname, status }: { hostname: string; status: string }, holds: Record<string, Hold> = {}): Span[] {
  const reasons = [...status.matchAll(/(\w+):DOWN:(\d+)(?::(\d+))?/g)].map(([, name = '', since, seconds = 0]) => {
    const reason = name.toLowerCase();
    return describeHold(reason, holds[reason] ?? { since: Number(since) * 1000, seconds: Number(seconds) });
  });
  return [
    [hostname, 'cyan'],
    status.startsWith('HOST_STATUS_UP') ? ['up', 'green'] : ['down', 'red'],
    reasons.join('; '),
  ];
}
