import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { IS_ROOT, load, tempFolder } from '../support/project.mjs';

const MODULE = load.resolve('./dist/src/system/staged-folder.js');
const { withStagedFolder } = load(MODULE);

const laid = (file, text = 'new') => ({ path: file, content: text === null ? null : Buffer.from(text), mode: 0o640 });
const readIn = (dir, names) =>
  names.map((name) => (fs.existsSync(`${dir}/${name}`) ? fs.readFileSync(`${dir}/${name}`, 'utf8') : null));

test('the copy is private, has the new files among the others, and is removed after a failure', async () => {
  const folder = tempFolder();
  for (const name of ['etc/main', 'etc/gone', 'etc/sub/other', 'etc/.staged-1-1.main', 'beside'])
    folder.write(name, 'old');
  execFileSync('mkfifo', [folder.at('etc/fifo')]);
  const files = [laid(folder.at('etc/main')), laid(folder.at('etc/gone'), null), laid(folder.at('etc/a/b/fresh'))];
  const staging = withStagedFolder(folder.at('etc'), files, async (copy) => {
    expect([copy, `${copy}/main`].map((file) => fs.statSync(file).mode & 0o777)).toEqual([0o700, 0o640]);
    expect(fs.readdirSync(copy).sort()).toEqual(['a', 'main', 'sub']);
    expect(readIn(copy, ['main', 'a/b/fresh', 'sub/other', '../beside'])).toEqual(['new', 'new', 'old', 'old']);
    throw new Error('refused');
  });
  await expect(staging).rejects.toThrow('refused');
  expect(fs.readdirSync(folder.root).sort()).toEqual(['beside', 'etc']);
  expect(readIn(folder.at('etc'), ['main', 'gone', 'a'])).toEqual(['old', 'old', null]);
});

const LINKS = {
  'etc/absolute': '/etc/real/site',
  'etc/relative': 'real/site',
  'etc/inner': '/etc/real',
  'etc/outer': '../out',
  'etc/far': '/out/file',
  'etc/up': '..',
  'etc/dangling': '/out/new/file',
  'etc/circle': 'circle',
  'out/back': '/etc/real/site',
  'out/self': '.',
};
const SITE = ['real/site', 'absolute', 'relative', 'inner/site', 'up/etc/real/site'];
const FAR = ['far', 'outer/file', 'outer/self/file', 'up/out/file'];

test.for([
  ...SITE.map((name) => [name, SITE]),
  ...FAR.map((name) => [name, FAR]),
  ['outer/back', [...SITE, 'outer/back']],
  ['dangling', ['dangling', 'outer/new/file']],
])('a file laid at %s shows under all its names, and live data is untouched', async ([name, names]) => {
  const folder = tempFolder();
  for (const file of ['etc/real/site', 'out/file', 'out/other']) folder.write(file, 'old');
  for (const [link, to] of Object.entries(LINKS)) fs.symlinkSync(to[0] === '/' ? folder.at(to) : to, folder.at(link));
  const before = readIn(folder.at('etc'), names);
  for (const text of ['new', null]) {
    const seen = await withStagedFolder(folder.at('etc'), [laid(folder.at(`etc/${name}`), text)], async (copy) =>
      readIn(copy, ['outer/other', ...names]),
    );
    expect(seen).toEqual(['old', ...names.map(() => text)]);
    expect(readIn(folder.at('etc'), names)).toEqual(before);
  }
});

test('a folder that is not there yet is staged, and not made', async () => {
  const folder = tempFolder();
  const use = async (copy) => [copy, ...readIn(copy, ['file'])];
  const [copy, text] = await withStagedFolder(folder.at('a/b'), [laid(folder.at('a/b/file'))], use);
  expect([text, fs.existsSync(copy), fs.readdirSync(folder.root)]).toEqual(['new', false, []]);
});

test.skipIf(!IS_ROOT)('another user gets a copy in the temp folder, with links to what it cannot read', () => {
  const [folder, temp] = [tempFolder(), tempFolder()];
  fs.chmodSync(folder.write('etc/key', 'secret'), 0o600);
  fs.chmodSync(folder.root, 0o755);
  fs.chownSync(temp.root, 61001, 61001);
  const script = `const { withStagedFolder } = require(${JSON.stringify(MODULE)}); process.setuid(61001);
    withStagedFolder(process.argv[1], [], async (copy) => console.log(copy, fs.readlinkSync(copy + '/key')));`;
  const options = { encoding: 'utf8', env: { TMPDIR: temp.root } };
  const [copy, key] = execFileSync(process.execPath, ['-e', script, folder.at('etc')], options).split(/\s/);
  expect([path.dirname(copy), key, fs.readdirSync(temp.root)]).toEqual([temp.root, folder.at('etc/key'), []]);
});
