import { RpcError } from '../../client/errors.js';
import { writeYaml } from '../../protocol/yaml-writer.js';
import { type Command, type Context, integerFrom } from '../command.js';
import { COMMIT_OPTIONS, type Commit, printCommit, setExitCode } from '../commits.js';
import { type Export, PushFile } from '../push-file.js';
import { withoutPrefix, writeRecords } from '../records-tree.js';

export const push: Command[] = [
  {
    name: 'config apply',
    summary: 'Push a file of records and managed files as one change; - is standard input',
    args: 'FILE',
    options: {
      ...COMMIT_OPTIONS,
      replace: { summary: 'Send the records that the file leaves out back to their defaults' },
      'if-version': { value: 'N', summary: 'Refuse unless this is the current version' },
      'confirm-within': { value: 'TIME', summary: 'Undo the change unless "config confirm" comes in time' },
      'no-apply': { summary: 'Write the files, and run no command but check' },
    },
    example: 'etc/push.yaml --confirm-within 60s -m "quieter logs"',
    run: apply,
  },
  {
    name: 'config confirm',
    summary: 'Keep a push that awaits confirmation; with VERSION, only if it is that push',
    args: '[VERSION]',
    async run({ args: [version], server, out }) {
      const params = version === undefined ? undefined : { version: integerFrom('VERSION', version) };
      await server.call('admin_config_confirm', params);
      out.line('Confirmed.');
    },
  },
  {
    name: 'config export',
    summary: 'Print all settings as a file that "config apply" takes',
    options: { files: { summary: 'Include the managed files that are pushed whole' } },
    async run({ server, out, flags }) {
      const { version, prefix, records } = await server.ask<Export>('admin_config_export');
      const files = flags.has('files') ? await server.ask<{ files: object }>('admin_config_get_files') : undefined;
      server.show({ records, ...files });
      const settings = Object.entries(records).map(([name, value]): [string, unknown] => {
        const short = withoutPrefix(name, `${prefix}.`);
        return [Object.hasOwn(records, short) ? name : short, value];
      });
      out.text(`# version ${version}\n${writeRecords(settings)}${files ? writeYaml(files) : ''}`);
    },
  },
  {
    name: 'config schema',
    summary: 'Print a JSON Schema of the files that "config apply" takes, for editors',
    run: async ({ server, out }) => out.line(JSON.stringify(await server.call('admin_config_schema'), null, 2)),
  },
];

async function apply(context: Context): Promise<void> {
  const { args, flags, server } = context;
  const confirmMs = flags.period('confirm-within');
  const terms = {
    dry_run: flags.has('dry-run'),
    replace: flags.has('replace'),
    if_version: flags.integer('if-version'),
    confirm_within: confirmMs && confirmMs / 1000,
    comment: flags.text('comment'),
    // An older server refuses a param that it does not know, even a false one.
    no_apply: flags.has('no-apply') || undefined,
  };
  const file = await PushFile.read(args[0] as string, server);
  try {
    const commit = await server.call<Commit>('admin_config_apply', { ...file.params, ...terms });
    printCommit(context, commit);
    setExitCode(context, commit);
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    throw new RpcError(error.method, { ...error.toJSON(), data: error.data.map((problem) => file.place(problem)) });
  }
}
