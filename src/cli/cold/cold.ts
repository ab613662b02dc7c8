// `--cold`: reads and edits a records file, with no server.

import fs from 'node:fs';
import path from 'node:path';
import { encodeLike } from '../../protocol/text.js';
import { YamlFile } from '../../protocol/yaml-file.js';
import { didYouMeanDotted } from '../../support/nearest.js';
import { wrapError } from '../../support/thrown.js';
import { runRootFolder } from '../../system/run-root.js';
import type { Context } from '../command.js';
import { usageError } from '../exit.js';
import { readInput } from '../input/files.js';
import { printNamed } from '../output/named.js';
import { withoutPrefix } from '../output/records-tree.js';
import { DEFAULT_PREFIX } from '../server/lookups.js';
import { appended, replaced, settingsIn } from './edits.js';
import { yamlFor } from './values.js';

export async function getCold(context: Context): Promise<void> {
  const name = fileOf(context);
  const file = new YamlFile(name, await readInput(name));
  const values = context.args.map((record) => [record, valueIn(file, shortName(record))] as const);
  const found = values.filter(([, value]) => value !== undefined);
  context.server.show(Object.fromEntries(found));
  printNamed(
    context.out,
    found.map(([record, value]) => [`${record}:`, typeof value === 'string' ? value : JSON.stringify(value)]),
  );
  const missing = values.filter(([, value]) => value === undefined).map(([record]) => notSet(file, record));
  if (missing.length > 0) throw new Error(missing.join('\n'));
}

function valueIn(file: YamlFile, record: string): unknown {
  return settingsIn(file, record).get(record)?.value;
}

function notSet(file: YamlFile, record: string): string {
  const hint = didYouMeanDotted(shortName(record), [...settingsIn(file).keys()]);
  return `${record} is not set in ${file.name}.${hint}`;
}

export async function setCold(context: Context): Promise<void> {
  const { args, flags, out, server } = context;
  const record = shortName(args[0] ?? '');
  const value = args[1] ?? '';
  if (!/^[\w-]+(?:\.[\w-]+)*$/.test(record))
    throw usageError('A name is words of letters, digits, _ and -, joined by dots.');
  const name = fileOf(context);
  await rewrite(name, (file) => {
    const yaml = yamlFor(value, flags.text('type'), valueIn(file, record));
    return (flags.has('update') ? replaced(file, record, yaml) : undefined) ?? appended(file.text, record, yaml);
  });
  server.show({ file: name, name: `records.${record}` });
  out.line(`Set records.${record}`);
}

/** Holds a lock from reading to writing, so that parallel edits take turns. */
async function rewrite(name: string, edit: (file: YamlFile) => string): Promise<void> {
  const { StagedFile, sweepStaged } = await import('../../system/staged-file.js');
  const { followLinks } = await import('../../system/links.js');
  const { withFolderLock } = await import('../../system/lock.js');
  const refuse = (error: unknown): never => {
    throw wrapError(`Cannot write ${name}`, error);
  };
  const folder = path.dirname(await followLinks(name).catch(refuse));
  // A folder that is missing is more likely mistyped than wanted.
  await fs.promises.access(folder, fs.constants.R_OK).catch(refuse);
  await withFolderLock(folder, async () => {
    const bytes = fs.existsSync(name) ? await readInput(name) : Buffer.alloc(0);
    const edited = encodeLike(bytes, edit(new YamlFile(name, bytes)));
    await sweepStaged(name);
    const staged = await StagedFile.write(name, edited, 0o644).catch(refuse);
    await staged
      .install()
      .finally(() => staged.discard())
      .catch(refuse);
  });
}

function fileOf({ flags, server }: Context): string {
  const { TS_RECORD_YAML, PROXY_CONFIG_CONFIG_DIR } = process.env;
  const named = flags.text('cold') ?? TS_RECORD_YAML;
  if (named) return named;
  const folder = PROXY_CONFIG_CONFIG_DIR || (server.runRoot && runRootFolder(server.runRoot, 'sysconfdir'));
  if (!folder) throw usageError('--cold needs a file, unless TS_RECORD_YAML or a run root names one.');
  return path.join(folder, 'records.yaml');
}

function shortName(name: string): string {
  return withoutPrefix(withoutPrefix(name, 'records.'), DEFAULT_PREFIX);
}
