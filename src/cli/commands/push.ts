import { writeYaml } from '../../protocol/yaml-writer.js';
import { type Command, type Context, OFFLINE } from '../command.js';
import { usageError } from '../exit.js';
import { integerFrom } from '../flags.js';
import { PushFile } from '../input/push-file.js';
import { warnOfMasks, writeExport } from '../output/records-tree.js';
import { printAndAwaitBake, runCommit } from './bake.js';
import { BAKE, COMMIT_OPTIONS, CONFIRM_WITHIN, commitParams, IF_VERSION } from './commit-options.js';
import { edit } from './edit.js';

const { force: _overwritesNothing, restart: _restartsNothing, ...ADOPT_OPTIONS } = COMMIT_OPTIONS;

export const push: Command[] = [
  {
    name: 'config apply',
    summary: 'Push a file of records and managed files as one change',
    details:
      'If any part is refused, nothing changes. "config export" prints such a file, and a FILE of - is standard input.',
    args: 'FILE',
    options: {
      ...COMMIT_OPTIONS,
      replace: { summary: 'Send the records that the file leaves out back to their defaults' },
      'if-version': IF_VERSION,
      'confirm-within': CONFIRM_WITHIN,
      bake: BAKE,
      'no-apply': { summary: 'Write the files, and run no command but check' },
      offline: OFFLINE,
    },
    example: 'etc/push.yaml --confirm-within 60s -m "quieter logs"',
    run: apply,
  },
  edit,
  {
    name: 'config adopt',
    summary: 'Take managed files as they are on disk, as a new version',
    details: 'They are checked and applied. It also takes a file that is new in a folder, or one that was removed.',
    args: 'FILE...',
    options: { ...ADOPT_OPTIONS, 'if-version': IF_VERSION, 'confirm-within': CONFIRM_WITHIN, bake: BAKE },
    example: 'main -m "the fix from last night"',
    completes: 'files',
    run: (context) => runCommit(context, 'admin_config_apply', { adopt: context.args }),
  },
  {
    name: 'config confirm',
    summary: 'Keep a push that awaits confirmation',
    details: 'With VERSION, it is kept only if it is that push.',
    args: '[VERSION]',
    example: '7',
    async run({ args: [version], server, out }) {
      const params = version === undefined ? undefined : { version: integerFrom('VERSION', version) };
      await server.call('admin_config_confirm', params);
      out.line('Confirmed.');
    },
  },
  {
    name: 'config export',
    summary: 'Print all records as a file that "config apply" takes',
    details: 'With VERSION, it prints them as they were then.',
    args: '[VERSION]',
    options: { files: { summary: 'Include the managed files that are pushed whole, and the templates' } },
    example: '> push.yaml',
    completes: 'versions',
    run: printExport,
  },
  {
    name: 'config schema',
    summary: 'Print a JSON Schema of what "config apply" takes',
    details: 'An editor can check and complete a push with it.',
    options: { offline: OFFLINE },
    example: '> push.schema.json',
    run: async ({ server, out }) => out.line(JSON.stringify(await server.call('admin_config_schema'), null, 2)),
  },
];

async function apply(context: Context): Promise<void> {
  const { args, server } = context;
  const params = commitParams(context);
  const file = await PushFile.read(args[0] as string, server);
  await printAndAwaitBake(context, await file.push(server, params));
}

async function printExport({ args: [version], server, out, err, flags }: Context): Promise<void> {
  const params = version === undefined ? undefined : { version: integerFrom('VERSION', version) };
  if (params && flags.has('files'))
    throw usageError('--files gives the files as they are now, and does not go with VERSION.');
  const exported = await server.callQuietly('admin_config_export', params);
  // An older server ignores the version.
  if (params && exported.version !== params.version)
    throw new Error('This server can export only its current version.');
  const { records } = exported;
  const files = flags.has('files') ? await server.callQuietly('admin_config_get_files') : undefined;
  server.show({ records, ...files });
  out.text(`${writeExport(exported)}${files ? writeYaml(files) : ''}`);
  warnOfMasks(err, records, files?.files, files?.templates);
}
