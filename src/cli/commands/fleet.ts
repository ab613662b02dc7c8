import type { Progress } from '../../client/api.js';
import { resultOf } from '../../client/client.js';
import { ConnectionError, RpcError } from '../../client/errors.js';
import type { Result } from '../../methods.js';
import { ProblemCode } from '../../protocol/errors.js';
import { parseWave } from '../../protocol/waves.js';
import { writeYaml } from '../../protocol/yaml-writer.js';
import { printable, printableLines, shellWord } from '../../support/printable.js';
import type { Command, Context, Option } from '../command.js';
import { EXIT, ExitError, usageError } from '../exit.js';
import { integerFrom } from '../flags.js';
import { PushFile } from '../input/push-file.js';
import { untilInterrupted } from '../interrupt.js';
import { printDifference } from '../output/diffs.js';
import { printFleetStatus } from '../output/fleet-status.js';
import { abridged, counted, toTheSecond } from '../output/format.js';
import { warnOfMasks, writeRecords } from '../output/records-tree.js';
import type { Screen } from '../output/screen.js';
import { COMMIT_OPTIONS, IF_VERSION } from './commit-options.js';
import { keepAsking, TIMEOUT } from './wait.js';

type Pushed = Result<'admin_fleet_apply'>;

const MOST_MEMBERS = 20;

/** Each look reads every member's report from etcd. */
const POLL_MS = 500;

const ROLLOUT_OPTIONS = {
  waves: { value: 'LIST', summary: 'How many members have it after each wave; 1,25%,100% by default' },
  first: { value: 'MEMBER,…', summary: 'The members of the first wave' },
  bake: { value: 'TIME', summary: 'How long each wave must stay healthy; no time by default' },
  'dry-run': { summary: 'Print the diff and have every member check it, but change nothing' },
  'if-version': IF_VERSION,
  'exit-code': COMMIT_OPTIONS['exit-code'],
  comment: COMMIT_OPTIONS.comment,
} satisfies Record<string, Option>;

const commands: Command[] = [
  {
    name: 'fleet apply',
    summary: 'Push a file to every member, in waves',
    details:
      'It takes the same file as "config apply", and a FILE of - is standard input. A push that fails anywhere is taken back everywhere.',
    args: 'FILE',
    options: {
      ...ROLLOUT_OPTIONS,
      replace: { summary: 'Send the records that the fleet has set, and the file leaves out, back to their defaults' },
      'where-declared': { summary: 'Have each member take the names that it declares, and skip the rest' },
      'allow-secrets': { summary: 'Push secrets although etcd keeps them in the clear' },
    },
    example: 'push.yaml --waves 1,25%,100% --bake 30s -m "a larger pool"',
    async run(context) {
      const { args, flags, server } = context;
      const params = rolloutParams(context);
      const file = await PushFile.read(args[0] as string, server);
      const change = {
        replace: flags.has('replace'),
        allow_secrets: flags.has('allow-secrets'),
        where_declared: flags.has('where-declared') || undefined,
      };
      await file.send((content) => push(context, 'apply', { ...content, ...change }, params));
    },
  },
  {
    name: 'fleet status',
    summary: "Tell the fleet's version and how its members stand",
    details: 'Those that need attention come first.',
    options: {
      all: { summary: 'List every member of a large fleet on a terminal too' },
      wait: { value: 'N', summary: 'Wait until N members are connected and in sync' },
      timeout: TIMEOUT,
    },
    example: '--watch 2s',
    async run(context) {
      const { server, out, flags } = context;
      const wanted = flags.integer('wait', 1);
      if (wanted) return keepAsking(context, POLL_MS, (timeoutMs) => whyNotInSync(context, wanted, timeoutMs));
      if (flags.has('timeout')) throw usageError('--timeout goes with --wait.');
      printFleetStatus(out, await server.call('admin_fleet_status'), flags.has('all'));
    },
  },
  {
    name: 'fleet abort',
    summary: 'Take back the push in progress, whichever member makes it',
    example: '--service shop',
    async run({ server, out }) {
      const { id } = await server.call('admin_fleet_abort');
      out.line(`Push ${id} is aborted. The members that took it are going back.`);
    },
  },
  {
    name: 'fleet rollback',
    summary: 'Push an earlier version to every member, in waves',
    details: 'By default that is the version before this one.',
    args: '[VERSION]',
    options: ROLLOUT_OPTIONS,
    example: '1 --waves 100%',
    run: (context) => push(context, 'rollback', { version: integerFrom('VERSION', context.args[0]) }),
  },
  {
    name: 'fleet revert',
    summary: 'Undo only what version N changed, in waves',
    details: 'It is refused if any of that has changed since.',
    args: 'N',
    options: ROLLOUT_OPTIONS,
    example: '3 --dry-run',
    run: (context) => push(context, 'revert', { version: integerFrom('N', context.args[0], 1) }),
  },
  {
    name: 'fleet history',
    summary: "List the fleet's latest versions, or print the diff of one",
    args: '[VERSION]',
    example: '--format json',
    async run({ args: [given], server, out }) {
      const wanted = integerFrom('VERSION', given, 1);
      const difference = wanted && (await server.call('admin_fleet_changes', { version: wanted }));
      const { versions: all } = await server[wanted ? 'callQuietly' : 'call']('admin_fleet_history');
      const versions = all.filter(({ version }) => version === (wanted ?? version));
      if (versions.length === 0 && out.isTerminal) return out.line('Nothing has been pushed to the fleet yet.');
      out.table(
        ['VERSION', 'TIME', 'WHO', 'MEMBER', 'COMMENT', 'NAMES'],
        versions.map(({ version, time, who, member, comment, names, count }) => [
          [String(version), 'cyan'],
          toTheSecond(time),
          who,
          member,
          comment,
          abridged(names.slice(0, 3), ' ', count),
        ]),
      );
      if (difference) printDifference(out, difference);
    },
  },
  {
    name: 'fleet export',
    summary: 'Print what the fleet sets, as a file that "fleet apply" takes',
    details: 'With VERSION, it prints what the fleet set then.',
    args: '[VERSION]',
    example: '> push.yaml',
    async run({ args: [given], server, out, err }) {
      const params = { version: integerFrom('VERSION', given) };
      const { version, records, files, templates } = await server.call('admin_fleet_export', params);
      out.text(`# fleet version ${version}\n${writeRecords(Object.entries(records))}`);
      if (Object.keys(files).length > 0) out.text(writeYaml({ files }));
      if (templates) out.text(writeYaml({ templates }));
      warnOfMasks(err, records, files, templates);
    },
  },
  {
    name: 'fleet forget',
    summary: 'Drop a retired member from the status',
    args: 'MEMBER',
    example: 'web-07',
    async run({ args: [member], server, out }) {
      await server.call('admin_fleet_forget', { member });
      out.line(`${member} is forgotten. If it connects again, it is a member again.`);
    },
  },
  {
    name: 'fleet sync',
    summary: "Push the fleet's version anew, over any local change",
    options: ROLLOUT_OPTIONS,
    example: '--dry-run',
    run: (context) => push(context, 'sync', {}),
  },
];

export const fleet: Command[] = commands.map((command) => ({
  ...command,
  async run(context) {
    try {
      await command.run(context);
    } catch (error) {
      throw error instanceof RpcError ? withIndentedProblems(error) : error;
    }
  },
}));

function withIndentedProblems(error: RpcError): Error {
  // A reason comes from another machine, so its further lines must not pass for reasons of their own.
  const indented = (text: string): string => printableLines(text).replaceAll('\n', '\n  ');
  const data = error.data.map((problem) => ({ ...problem, message: indented(problem.message) }));
  return new RpcError(error.method, { ...error.toJSON(), data });
}

async function whyNotInSync({ server, out, flags }: Context, wanted: number, timeoutMs: number) {
  const reply = await server.client().reply('admin_fleet_status', undefined, { timeoutMs });
  const outOfReach = reply.error?.data?.find(({ code }) => code === ProblemCode.FleetUnavailable);
  if (outOfReach) return outOfReach.message;
  if (reply.error) server.show(reply);
  const status = resultOf('admin_fleet_status', reply);
  const count = status.members.filter(({ state }) => state === 'in_sync').length;
  if (count < wanted) return `In sync: ${count} of the ${wanted} wanted. "sockctl fleet status" tells of the others.`;
  server.show(reply);
  printFleetStatus(out, status, flags.has('all'));
  return undefined;
}

function rolloutParams({ flags }: Context): object {
  const waves = flags.text('waves')?.split(',');
  if (waves && !waves.every(parseWave))
    throw usageError('--waves takes numbers of members, or shares up to 100%, as in 1,25%,100%.');
  const first = flags.text('first')?.split(',');
  if (first?.includes('')) throw usageError('--first takes the names of members, as in web-1,web-7.');
  return {
    waves,
    first,
    if_version: flags.integer('if-version'),
    bake_seconds: (flags.duration('bake') ?? 0) / 1000,
    dry_run: flags.has('dry-run'),
    comment: flags.text('comment'),
  };
}

async function push(
  context: Context,
  of: 'apply' | 'rollback' | 'revert' | 'sync',
  change: object,
  params = rolloutParams(context),
): Promise<void> {
  const { server, out, err, flags } = context;
  const here = await server.callQuietly('admin_fleet_diff', { of, ...change });
  printDifference(out, here);
  if (here.changes.length === 0 && !here.files?.length) out.line('Nothing differs on this member.');
  if (here.restart_required.length > 0) out.warn(`Restart required for: ${here.restart_required.join(', ')}`);
  const pushed = await follow(context, `admin_fleet_${of}`, { ...change, ...params });
  const { version, members, changed, waves, notes, diffs = [] } = pushed;
  printGroups(out, diffs, members);
  const all = counted(members, 'member');
  const inWaves = `${counted(waves.length, 'wave')} (${waves.join(', then ')})`;
  if (flags.has('dry-run')) out.line(`Dry run: ${all} would take it in ${inWaves}, and ${changed} would change.`);
  else if (waves.length === 0) out.line(`Nothing differs on ${all}, so the fleet stays at version ${version}.`);
  else out.line([`Version ${version} is committed: ${all} took it in ${inWaves}, and ${changed} changed.`, 'green']);
  err.warn(...new Set([...(here.notes ?? []), ...notes].map(printable)));
  if (flags.has('exit-code') && changed > 0) process.exitCode = EXIT.no;
}

/** The diff of the member that was called has been printed already, and in full. */
function printGroups(out: Screen, diffs: NonNullable<Pushed['diffs']>, all: number): void {
  for (const { members, here, note, ...difference } of diffs) {
    const names =
      members.length === all ? 'every member' : abridged(members.slice(0, MOST_MEMBERS), ', ', members.length);
    out.line([here ? `That is the change on ${names}.` : `On ${names}:`, 'bold']);
    if (here) continue;
    printDifference(out, difference);
    if (note) out.line([note, 'yellow']);
  }
}

/** Runs a push's job, which has no time limit and goes on without us. */
function follow(context: Context, method: string, params: object): Promise<Pushed> {
  const { server, err } = context;
  return untilInterrupted(async (signal) => {
    const job = server.client().job<Pushed>(method, params, { signal });
    const reply = { jsonrpc: '2.0', id: 'job' };
    let last: Progress | undefined;
    try {
      for await (const progress of job) {
        showProgress(err, progress, last);
        last = progress;
      }
      const result = await job.result;
      server.show({ ...reply, result });
      return result;
    } catch (error) {
      if (error instanceof RpcError) server.show({ ...reply, error: error.toJSON() });
      else if (signal.aborted) throw new ExitError(EXIT.tryAgain, howToFollow(context, last?.job));
      else if (error instanceof ConnectionError)
        throw new Error(`${error.message}\n"sockctl fleet status", on any member, tells how the push ended.`);
      throw error;
    } finally {
      err.redraw([]);
    }
  });
}

/** A terminal gets a bar. A pipe gets a line for each piece of news, and no countdown. */
function showProgress(screen: Screen, { amount, operation }: Progress, last: Progress | undefined): void {
  if (screen.canRedraw) screen.progress(amount, operation);
  else if (withoutCountdown(last?.operation ?? '') !== withoutCountdown(operation)) screen.line(printable(operation));
}

const withoutCountdown = (operation: string): string => operation.replace(/, \d+ s left$/, '');

function howToFollow({ flags }: Context, job: number | undefined): string {
  const target = ['socket', 'service', 'run-root', 'pid'].flatMap((name) =>
    flags.has(name) ? [`--${name}`, shellWord(flags.text(name) as string)] : [],
  );
  const sockctl = ['sockctl', ...target].join(' ');
  return [
    job === undefined ? 'The push may have begun, and if so it goes on.' : 'The push goes on.',
    `To follow it:    ${sockctl} ${job === undefined ? 'fleet status --watch 1s' : `job wait ${job}`}`,
    `To take it back: ${sockctl} fleet abort`,
  ].join('\n');
}
