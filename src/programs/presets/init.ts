import fs from 'node:fs/promises';
import path from 'node:path';
import { Verbatim, writeFlow, writeYaml } from '../../protocol/yaml-writer.js';
import { wrapError } from '../../support/thrown.js';
import { presetNamed } from './index.js';

const inFlow = (entries: Iterable<[string, unknown]>): object =>
  Object.fromEntries([...entries].map(([key, value]) => [key, new Verbatim(writeFlow(value))]));

/** The text of a daemon's config that manages a program's files as they are now. */
export async function firstConfig(name: string, from: string | undefined, socket: string) {
  const preset = presetNamed(name);
  const given = from ?? preset.usualConfig;
  if (given === undefined) throw new Error(`Name the main file of ${name} with --from.`);
  const config = path.resolve(given);
  await fs.readFile(config).catch((error) => Promise.reject(wrapError(`Cannot read ${config}`, error)));
  const { files, keys = {}, notes = [] } = await preset.discover(config);
  const dir = keys.dir ?? path.dirname(config);
  const managed = new Map<string, object>([['main', { program: name, path: config }]]);
  const seen = new Set([config]);
  for (const file of files) {
    if (seen.has(file.path)) continue;
    seen.add(file.path);
    if (path.relative(dir, file.path).split(path.sep)[0] === '..') {
      notes.push(`${file.path} is not managed, since it is outside ${dir}.`);
      continue;
    }
    const base =
      path
        .basename(file.path)
        .replace(/\.conf$/, '')
        .replace(/[^\w-]/g, '_') || 'file';
    let key = base;
    for (let count = 2; managed.has(key) || key === 'records'; count++) key = `${base}_${count}`;
    managed.set(key, { program: name, ...file });
  }
  const text = [
    '# Relative paths start at the folder of this file. Commands find the daemon by this socket.',
    `rpc: ${writeFlow({ unix: { sock_path_name: socket } })}`,
    '# The history, and backups of what is overwritten.',
    'state_dir: state',
    '# The preset knows how to check and reload the program. Any key that you add wins over it.',
    '# With "on_drift: refuse", no change and no start overwrites an edit made by hand.',
    writeYaml({
      programs: { [name]: { preset: name, config, ...inFlow(Object.entries(keys)), on_drift: 'refuse' } },
    }).trimEnd(),
    '# The first start takes these as they are. A file in a folder is called FOLDER/FILE.',
    writeYaml({ managed_files: inFlow(managed) }),
  ].join('\n');
  return { text, names: [...managed.keys()], notes };
}
