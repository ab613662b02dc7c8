import { type Command, type Context, OFFLINE } from '../command.js';
import { EXIT } from '../exit.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { printUnified } from '../output/diffs.js';
import { managedFileNames, REGISTRY_METHOD } from '../server/config-files.js';

export const files: Command[] = [
  {
    name: 'config registry',
    summary: 'List the records file and the managed files',
    example: '--format json',
    async run({ server, out, err }) {
      const { config_registry } = await server.call(REGISTRY_METHOD);
      if (config_registry.length === 0 && out.isTerminal) return err.line(HOW_TO_DECLARE.files);
      out.table(
        ['FILE', 'CONFIG', 'REQUIRED'],
        config_registry.map((entry) => [entry.file_path, entry.config_record_name, entry.is_required]),
      );
    },
  },
  {
    name: 'config render',
    summary: 'Print what a managed file should hold',
    args: 'FILE',
    options: { offline: OFFLINE },
    example: 'nginx',
    completes: 'files',
    run: render,
  },
  {
    name: 'config drift',
    summary: 'Print how the managed files were changed on disk',
    details: 'It compares them with what they should hold, and exits with 1 if any differs.',
    example: '> drift.diff',
    async run({ server, flags, out, err }) {
      const { files } = await server.call('admin_config_drift');
      printUnified(out, { changes: [], files }, ['expected', 'on disk']);
      if (files.length > 0) process.exitCode = EXIT.no;
      else if (!flags.has('format') && (await managedFileNames(server))?.length === 0) err.line(HOW_TO_DECLARE.files);
      else if (out.isTerminal) out.line('No managed file has drifted.');
    },
  },
];

async function render({ args: [name], server, out }: Context): Promise<void> {
  const { content } = await server.call('admin_config_render', { name });
  if (server.printsReplies) return;
  if (content === null) throw new Error(`${name} has no content: it was never pushed, or a push removed it.`);
  if (typeof content === 'string') out.text(content);
  else if (out.isTerminal) throw new Error(`${name} is binary. Send the output to a file or a pipe.`);
  else out.bytes(Buffer.from(content.base64, 'base64'));
}
