import { nameOfWho } from '../../protocol/call.js';
import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { printCommit } from '../output/commits.js';
import { toTheSecond } from '../output/format.js';
import { heldName } from '../output/holds.js';
import { secondsOf } from './commit-options.js';

export const holds: Command[] = [
  {
    name: 'config hold',
    summary: 'Keep records or managed files as they are, or list the holds',
    details: 'The records file leaves out what is held, and any other change to it is refused.',
    args: '[NAME...]',
    options: {
      comment: { short: 'm', value: 'REASON', summary: 'Why, for whoever is refused' },
      for: { value: 'TIME', summary: 'End the hold after this time' },
      all: { summary: 'Hold everything' },
    },
    example: 'proxy.config.diags.level -m "incident 42" --for 2h',
    completes: 'records',
    async run(context) {
      const { args, flags, server, out, err } = context;
      if (args.length === 0 && !['all', 'comment', 'for'].some((name) => flags.has(name))) return list(context);
      const subjects = subjectsOf(context);
      const reason = flags.text('comment');
      if (!reason?.trim()) throw usageError('A hold needs a reason. Give one with -m.');
      const params = { ...subjects, reason, for_seconds: secondsOf(flags, 'for') };
      const { until, notes = [] } = await server.call('admin_config_hold', params);
      out.line(`Holding ${args.join(', ') || 'everything'}${until ? `, until ${until}` : ''}.`);
      err.warn(...notes);
    },
  },
  {
    name: 'config release',
    summary: 'End holds, and take what they kept out',
    args: '[NAME...]',
    options: { all: { summary: 'End every hold' } },
    example: 'proxy.config.diags.level',
    completes: 'records',
    async run(context) {
      const commit = await context.server.call('admin_config_release', subjectsOf(context));
      context.out.lines((commit.notes ?? []).map((note) => [note]));
      if (commit.changes.length > 0 || commit.files) printCommit(context, { ...commit, notes: [] });
    },
  },
];

function subjectsOf({ args, flags }: Context): object {
  if (flags.has('all') === args.length > 0) throw usageError('Give either names or --all.');
  return flags.has('all') ? { all: true } : { names: args };
}

/** From the status, which a stuck service still gives. */
async function list({ server, out }: Context): Promise<void> {
  const status = await server.call('get_server_status', undefined, ({ data }) => ({ holds: data.holds ?? [] }));
  const { holds = [] } = status.data;
  if (holds.length === 0 && out.isTerminal) return out.line('Nothing is held.');
  out.table(
    ['NAME', 'SINCE', 'UNTIL', 'WHO', 'REASON'],
    holds.map((hold) => [
      [heldName(hold), 'cyan'],
      toTheSecond(hold.since),
      toTheSecond(hold.until ?? '-'),
      nameOfWho(hold.who),
      hold.reason,
    ]),
  );
}
