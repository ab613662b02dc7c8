import { type Command, type Context, EXIT } from '../command.js';
import { type FileDiff, printUnified } from '../diffs.js';
import type { Content } from '../push-contents.js';
import type { Server } from '../server.js';

interface Registry {
  config_registry: Record<'file_path' | 'config_record_name' | 'is_required', string>[];
}

const REGISTRY_METHOD = 'filemanager.get_files_registry';

export const files: Command[] = [
  {
    name: 'config registry',
    summary: 'List the records file and the managed files',
    async run({ server, out }) {
      const { config_registry } = await server.call<Registry>(REGISTRY_METHOD);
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
    example: 'nginx',
    completes: 'files',
    run: render,
  },
  {
    name: 'config drift',
    summary: 'Print where the managed files on disk differ from what they should hold, with exit code 1',
    async run({ server, out }) {
      const { files } = await server.call<{ files: FileDiff[] }>('admin_config_drift');
      printUnified(out, { changes: [], files }, ['expected', 'on disk']);
      if (files.length > 0) process.exitCode = EXIT.no;
      else if (out.isTerminal) out.line('No managed file has drifted.');
    },
  },
];

export async function managedFileNames(server: Server): Promise<string[]> {
  const { config_registry } = await server.ask<Registry>(REGISTRY_METHOD);
  return config_registry.map((entry) => entry.config_record_name).filter((name) => name !== 'records');
}

async function render({ args: [name], server, out }: Context): Promise<void> {
  const { content } = await server.call<{ content: Content }>('admin_config_render', { name });
  if (server.printsReplies) return;
  if (content === null) throw new Error(`${name} has no content: it was never pushed, or a push removed it.`);
  if (typeof content === 'string') out.text(content);
  else if (out.isTerminal) throw new Error(`${name} is binary. Send the output to a file or a pipe.`);
  else out.bytes(Buffer.from(content.base64, 'base64'));
}
