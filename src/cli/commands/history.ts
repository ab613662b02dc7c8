import { RpcError } from '../../client/errors.js';
import type { Result } from '../../methods.js';
import { nameOfWho } from '../../protocol/call.js';
import type { Command, Context } from '../command.js';
import { explain } from '../errors.js';
import { ExitError, usageError } from '../exit.js';
import { integerFrom } from '../flags.js';
import { printCommit } from '../output/commits.js';
import { type Change, type FileDiff, printDifference, shortValue } from '../output/diffs.js';
import { changedEntries } from '../output/entry-diff.js';
import { abridged, toTheSecond } from '../output/format.js';
import { warnIfUndoingRollback } from '../output/rollback-warning.js';
import type { Server } from '../server/server.js';
import { awaitBake, runCommit } from './bake.js';
import { BAKE, COMMIT_OPTIONS, commitParams, IF_VERSION } from './commit-options.js';

const MOST_CHANGES_IN_A_ROW = 3;

export const history: Command[] = [
  {
    name: 'config history',
    summary: 'List the latest versions, or print the diff of one',
    args: '[VERSION]',
    options: {
      count: { short: 'c', value: 'N', summary: 'How many versions to list' },
      record: { value: 'RECORD', completes: 'records', summary: 'Only the changes of this record' },
      since: { value: 'TIME', summary: 'Only versions since then: 2h, or a date and time' },
      'state-dir': { value: 'DIR', summary: 'Read this state folder and call no service; values are masked' },
      values: { summary: 'With --state-dir, show values never stored as secret' },
      'daemon-config': { value: 'FILE', summary: "Read the state folder of this daemon's config, with values" },
    },
    example: '--count 5',
    completes: 'versions',
    run: list,
  },
  {
    name: 'config rollback',
    summary: 'Go back to a version, by default the one before this',
    args: '[VERSION]',
    options: {
      'dry-run': COMMIT_OPTIONS['dry-run'],
      force: COMMIT_OPTIONS.force,
      restart: COMMIT_OPTIONS.restart,
      'if-version': IF_VERSION,
      bake: BAKE,
      'state-dir': { value: 'DIR', summary: 'Have the stopped service with this state folder go back as it starts' },
    },
    example: '1',
    completes: 'versions',
    run: rollBack,
  },
  {
    name: 'config revert',
    summary: 'Undo what version N changed, and keep the later versions',
    details: 'It is refused if any of that has changed since.',
    args: 'N',
    options: { ...COMMIT_OPTIONS, 'if-version': IF_VERSION, bake: BAKE },
    example: '3 --dry-run',
    completes: 'versions',
    run: (context) => runCommit(context, 'admin_config_revert', { version: integerFrom('N', context.args[0]) }),
  },
];

async function rollBack(context: Context): Promise<void> {
  const { args, flags, server } = context;
  const version = integerFrom('VERSION', args[0]);
  const params = { version, ...commitParams(context) };
  const stateDir = flags.text('state-dir');
  if (stateDir !== undefined) {
    if (flags.has('bake')) throw usageError('--bake needs the server, and does not go with --state-dir.');
    if (stateDir === '') throw usageError('--state-dir is empty.');
    return (await import('../cold/rollback.js')).rollBackStopped(context, stateDir, version);
  }
  const commit = await server.call('admin_config_rollback', params);
  printCommit(context, commit);
  if (version === undefined) await warnIfUndoingRollback(context, commit);
  await awaitBake(context, commit);
}

async function list(context: Context): Promise<void> {
  const { args, flags, server, out, err } = context;
  const number = integerFrom('VERSION', args[0]);
  const count = flags.integer('count', 1);
  const record = flags.text('record');
  const params = { count: number === undefined ? count : undefined, record };
  if (number !== undefined && flags.has('since')) throw usageError('Give a VERSION or --since, and not both.');
  const since = flags.has('since') ? (await import('../input/since.js')).sinceOf(flags) : undefined;
  const recent = ({ versions }: Result<'admin_config_history'>) => ({
    versions: versions.filter(({ time }) => since === undefined || Date.parse(time) >= since),
  });
  const isStored = await useStateFolder(context);
  const all = await server
    .call('admin_config_history', params, since === undefined ? undefined : recent)
    .catch((error) => {
      if (isStored || error instanceof RpcError) throw error;
      const { code, message } = explain(error);
      throw new ExitError(
        code,
        `${message}\nTo read the history with no service, name its state folder with --state-dir DIR.`,
      );
    });
  const { versions } = recent(all);
  const oldest = all.versions.at(-1);
  if (since !== undefined && !count && !record && oldest && oldest.version > 1 && versions.includes(oldest))
    err.warn(`The history goes back only to ${toTheSecond(oldest.time)}. Earlier versions have been dropped.`);
  const shown = versions.filter(({ version }) => version === (number ?? version));
  if (number !== undefined && shown.length === 0) {
    throw new Error(`The history has no version ${number}${record === undefined ? '' : ` that changed ${record}`}.`);
  }
  if (shown.length === 0 && out.isTerminal)
    return out.line(
      `${record ?? 'The config'} has no changes in the history${since === undefined ? '' : ' since then'}.`,
    );
  out.table(
    ['VERSION', 'TIME', 'WHO', 'COMMENT', 'CHANGES'],
    shown.map(({ version, fleet_version, time, who, comment, changes }) => [
      // A script reads the first column as a number.
      [fleet_version && out.isTerminal ? `${version} (fleet ${fleet_version})` : String(version), 'cyan'],
      toTheSecond(time),
      nameOfWho(who),
      comment,
      abridged(changes.slice(0, MOST_CHANGES_IN_A_ROW).map(summarizeChange), ' ', changes.length),
    ]),
  );
  if (number === undefined || server.printsReplies) return;
  if (isStored) err.warn('The diffs of files are left out, since only the service can tell what is secret in them.');
  const files = record === undefined && !isStored ? await filesOf(context, number) : [];
  printDifference(out, { changes: shown.flatMap(({ changes }) => changes), files });
}

/** Has a state folder answer in place of the service, if one is named. */
async function useStateFolder({ flags, server }: Context): Promise<boolean> {
  const [stateDir, config] = [flags.text('state-dir'), flags.text('daemon-config')];
  const showsValues = flags.has('values');
  if (showsValues && stateDir === undefined) throw usageError('--values goes only with --state-dir.');
  if (stateDir === undefined && config === undefined) return false;
  if (stateDir === '' || config === '')
    throw usageError(`--${config === '' ? 'daemon-config' : 'state-dir'} is empty.`);
  const { storedHistory } = await import('../../offline/index.js');
  server.answerWith(async (_, params) => ({ result: storedHistory(stateDir, config, params as object, showsValues) }));
  return true;
}

export async function compareVersions({ args, flags, server, out }: Context): Promise<void> {
  if (flags.has('records'))
    throw usageError('--records does not go with versions. "config export A" prints one as YAML.');
  const [from, to] = args.map((arg) => integerFrom('A version', arg));
  const difference = await server.call('admin_config_diff', { from, to });
  printDifference(out, difference, [`version ${from}`, to === undefined ? 'now' : `version ${to}`]);
  if (out.isTerminal && difference.changes.length === 0 && !difference.files?.length) out.line('No differences.');
}

export async function versionNumbers(server: Server): Promise<string[]> {
  const { versions } = await server.callQuietly('admin_config_history');
  return versions.map(({ version }) => String(version));
}

/** Reading the history takes less access than reading files, so being denied only costs their diffs. */
async function filesOf({ server, err }: Context, version: number): Promise<FileDiff[]> {
  try {
    const { files = [] } = await server.callQuietly('admin_config_diff', { from: version - 1, to: version });
    return files;
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    err.warn(`The diffs of files are left out. ${explain(error).message}`);
    return [];
  }
}

/** A list or a map is told by how many entries came and went. */
function summarizeChange({ name, from, to }: Change): string {
  const entries = changedEntries(from, to);
  if (!entries) return `${name}=${shortValue(to)}`;
  const added = entries.filter(({ sign }) => sign === '+').length;
  return `${name}[+${added},-${entries.length - added}]`;
}
