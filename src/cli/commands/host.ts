import { didYouMean } from '../../support/nearest.js';
import type { Command, Context } from '../command.js';
import type { Span } from '../screen.js';
import type { Server } from '../server.js';

interface Statuses {
  statusList?: { hostname: string; status: string }[];
  errorList?: string[];
}

const reason = {
  value: 'REASON',
  choices: ['manual', 'active', 'local', 'self_detect'],
  summary: 'manual (the default), active or local; a host is up when no reason holds it down',
};

export const host: Command[] = [
  {
    name: 'host status',
    summary: 'Print the states of some upstream hosts, or of all that have been marked',
    args: '[HOST...]',
    completes: 'hosts',
    run: status,
  },
  {
    name: 'host down',
    summary: 'Take upstream hosts out of service',
    args: 'HOST...',
    options: { time: { short: 'I', value: 'TIME', summary: 'Bring them back after this long' }, reason },
    example: 'origin-a.test --time 10m',
    completes: 'hosts',
    run: (context) => mark(context, 'down'),
  },
  {
    name: 'host up',
    summary: 'Put upstream hosts back in service',
    args: 'HOST...',
    options: { reason },
    example: 'origin-a.test',
    completes: 'hosts',
    run: (context) => mark(context, 'up'),
  },
];

export async function hostNames(server: Server): Promise<string[]> {
  const known = await server.attempt<Statuses>('admin_host_get_status', []);
  return (known?.statusList ?? []).map(({ hostname }) => hostname);
}

function mark({ args, flags, server }: Context, operation: 'up' | 'down'): Promise<unknown> {
  const time = String(Math.ceil((flags.duration('time') ?? 0) / 1000));
  return server.call('admin_host_set_status', {
    operation,
    host: args,
    reason: flags.text('reason') ?? 'manual',
    time,
  });
}

async function status({ args, server, out }: Context): Promise<void> {
  const { statusList = [], errorList = [] } = await server.call<Statuses>('admin_host_get_status', args);
  if (out.isTerminal && statusList.length > 0) out.table(['HOST', 'STATE', 'REASONS'], statusList.map(rowOf));
  else if (statusList.length > 0) out.lines([...statusList.map((one) => [`${one.hostname} ${one.status}`]), []]);
  if (errorList.length === 0) return;
  const names = await hostNames(server);
  const unknown = args.filter((name) => !statusList.some(({ hostname }) => hostname === name));
  const lines = unknown.map((name) => `${name} has never been marked up or down.${didYouMean(name, names)}`);
  throw new Error((lines.length > 0 ? lines : errorList).join('\n'));
}

/** Reads a status such as `HOST_STATUS_DOWN,ACTIVE:UP:0:0,MANUAL:DOWN:1797853987:600`. */
function rowOf({ hostname, status }: { hostname: string; status: string }): Span[] {
  const time = (seconds: number): string => new Date(seconds * 1000).toJSON()?.replace('.000', '');
  const reasons = [...status.matchAll(/(\w+):DOWN:(\d+)(?::(\d+))?/g)].map(([, name, since, seconds]) => {
    const until = Number(seconds) > 0 ? ` until ${time(Number(since) + Number(seconds))}` : '';
    return `${name?.toLowerCase()} since ${time(Number(since))}${until}`;
  });
  return [
    [hostname, 'cyan'],
    status.startsWith('HOST_STATUS_UP') ? ['up', 'green'] : ['down', 'red'],
    reasons.join('; '),
  ];
}
