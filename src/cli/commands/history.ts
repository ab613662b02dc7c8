import { RpcError } from '../../client/errors.js';
import type { Who } from '../../protocol/call.js';
import { type Command, type Context, integerFrom } from '../command.js';
import { type Commit, printCommit } from '../commits.js';
import { type Change, type Difference, type FileDiff, printDifference, shortValue } from '../diffs.js';
import { explain } from '../failures.js';

interface Version {
  version: number;
  time: string;
  who: Who;
  comment: string;
  changes: Change[];
}

const MOST_CHANGES_IN_A_ROW = 3;

export const history: Command[] = [
  {
    name: 'config history',
    summary: 'List the latest versions, or print the diff of one',
    args: '[VERSION]',
    options: { count: { short: 'c', value: 'N', summary: 'How many versions to list' } },
    example: '--count 5',
    run: list,
  },
  {
    name: 'config rollback',
    summary: 'Go back to a version, by default the one before this',
    args: '[VERSION]',
    options: { 'if-version': { value: 'N', summary: 'Refuse unless this is the current version' } },
    example: '1',
    async run(context) {
      const [version] = context.args;
      const params = {
        version: version === undefined ? undefined : integerFrom('VERSION', version),
        if_version: context.flags.integer('if-version'),
      };
      printCommit(context, await context.server.call<Commit>('admin_config_rollback', params));
    },
  },
];

async function list(context: Context): Promise<void> {
  const { args, flags, server, out } = context;
  const number = args[0] === undefined ? undefined : integerFrom('VERSION', args[0]);
  const params = { count: flags.integer('count', 1) };
  const { versions } = await server.call<{ versions: Version[] }>('admin_config_history', params);
  const shown = versions.filter(({ version }) => version === (number ?? version));
  if (number !== undefined && shown.length === 0) throw new Error(`The history has no version ${number}.`);
  out.table(
    ['VERSION', 'TIME', 'WHO', 'COMMENT', 'CHANGES'],
    shown.map(({ version, time, who, comment, changes }) => [
      [String(version), 'cyan'],
      time.replace(/\.\d+/, ''),
      who.name,
      comment,
      summaryOf(changes),
    ]),
  );
  if (number === undefined || server.printsReplies) return;
  printDifference(out, { changes: shown.flatMap(({ changes }) => changes), files: await filesOf(context, number) });
}

/** Reading the history takes less access than reading files, so a refusal only costs their diffs. */
async function filesOf({ server, err }: Context, version: number): Promise<FileDiff[]> {
  try {
    const { files = [] } = await server.ask<Difference>('admin_config_diff', { from: version - 1, to: version });
    return files;
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    err.line([`The diffs of files are left out. ${explain(error).message}`, 'yellow']);
    return [];
  }
}

function summaryOf(changes: Change[]): string {
  const first = changes.slice(0, MOST_CHANGES_IN_A_ROW).map(({ name, to }) => `${name}=${shortValue(to)}`);
  const rest = changes.length - first.length;
  return [...first, ...(rest > 0 ? [`and ${rest} more`] : [])].join(' ');
}
