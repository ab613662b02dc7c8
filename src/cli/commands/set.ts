import type { Result } from '../../methods.js';
import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { argsWithFile, FROM_FILE } from '../input/files.js';
import { type Commit, printCommit, printCommitDiff, setExitCode } from '../output/commits.js';
import type { Span } from '../output/screen.js';
import { awaitBake } from './bake.js';
import { BAKE, COMMIT_OPTIONS, commitParams } from './commit-options.js';
import { cold } from './config.js';

type SetResult = Result<'admin_config_set_records'>[number];

export const set: Command = {
  name: 'config set',
  summary: 'Change a record',
  details: '"config rollback" takes the change back.',
  args: 'RECORD VALUE',
  options: {
    ...COMMIT_OPTIONS,
    bake: BAKE,
    for: { value: 'TIME', summary: 'Go back to the present value after this time' },
    hold: { summary: 'Hold the new value, as "config hold" does, in place of any hold that it had' },
    'from-file': FROM_FILE,
    cold,
    update: { short: 'u', summary: 'With --cold: change the value where it stands, and add no document' },
    type: { short: 't', value: 'TYPE', summary: 'With --cold: take the value as int, float, str, list or map' },
  },
  example: 'proxy.config.diags.level debug',
  completes: 'records',
  async run(context) {
    const { flags } = context;
    const commitOption = [...Object.keys(COMMIT_OPTIONS), 'bake', 'for', 'hold'].find((name) => flags.has(name));
    if (commitOption && flags.has('cold'))
      throw usageError(`--${commitOption} needs the server, and does not go with --cold.`);
    if (flags.has('cold'))
      return (await import('../cold/cold.js')).setCold({ ...context, args: await argsWithFile(context) });
    if (flags.has('update') || flags.has('type')) throw usageError('--update and --type go with --cold.');
    const setting = (await argsWithFile(context)) as [string, string];
    return commitOption ? pushRecord(context, setting) : setRecords(context, [setting]);
  },
};

/** By the method that Traffic Server has too. */
export async function setRecords(context: Context, settings: [name: string, value: string][]): Promise<void> {
  const { server, flags, out } = context;
  // What is printed keeps Traffic Server's shape, and rpc prints the exchange as it is.
  const with_commit = flags.text('format') === 'rpc' ? undefined : true;
  const withoutCommit = (results: SetResult[]): object[] => results.map(({ commit: _, ...rest }) => rest);
  const params = settings.map(([record_name, record_value]) => ({ record_name, record_value, with_commit }));
  const done = await server.call('admin_config_set_records', params, withoutCommit);
  const commit = done.at(-1)?.commit;
  if (commit) printEffects(context, commit);
  out.lines(done.map(({ record_name, update_type }) => [`Set ${record_name}`, restartNote(update_type === '2')]));
  if (commit) printVersion(context, commit);
}

/** Only a terminal is told, since scripts parse standard output and may take any other output for a failure. */
function printVersion({ out, err }: Context, commit: Commit): void {
  const lead = commit.changes.length > 0 ? 'Version' : 'The version is still';
  [out, err].find((screen) => screen.isTerminal)?.line(`${lead} ${commit.version}.`);
}

export function restartNote(isNeeded: boolean): Span {
  return [isNeeded ? ', restart required' : '', 'yellow'];
}

async function pushRecord(context: Context, [name, value]: [string, string]): Promise<void> {
  const { server, flags, out } = context;
  const params = { records: { [name]: value }, ...commitParams(context) };
  const commit = await server.call('admin_config_apply', params);
  if (flags.has('dry-run')) return printCommit(context, commit);
  setExitCode(context, commit);
  printEffects(context, commit);
  const fullName = commit.changes.find((change) => change.name.endsWith(name))?.name ?? name;
  const end = commit.until ? `, until ${commit.until}` : '';
  out.line(
    `Set ${flags.has('hold') ? 'and held ' : ''}${fullName}${end}`,
    restartNote(commit.restart_required.includes(fullName)),
  );
  if (!('bake' in commit)) printVersion(context, commit);
  await awaitBake(context, commit);
}

/** A script hears nothing of a commit that changed only the records that it named. */
export function printEffects(context: Context, commit: Commit): void {
  if (context.out.isTerminal || commit.files?.length || commit.notes?.length) printCommitDiff(context, commit);
}
