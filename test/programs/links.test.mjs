import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

const TARGET = '../available/default';

/** Debian's layout. The check lists what it can read in `enabled`, and `apply` fails while there is a file `broken`. */
async function start(declared, folder = tempFolder()) {
  if (!folder.exists('web')) {
    folder.write('web/available/default', 'site');
    fs.mkdirSync(folder.at('web/enabled'));
    fs.symlinkSync(TARGET, folder.at('web/enabled/default'));
  }
  const check = ['sh', '-c', '(cd {dir} && grep -s "" enabled/* available/*) > checked; true'];
  const web = { dir: folder.at('web'), cwd: folder.root, check, apply: ['sh', '-c', '! rm broken'] };
  const files = Object.entries(declared).map(([name, path]) => [
    name,
    { program: 'web', path: folder.at(`web/${path}`), folder: !path.includes('/') },
  ]);
  const options = { folder, stateDir: folder.at('state'), programs: { web }, managedFiles: Object.fromEntries(files) };
  const { plane } = await startPlane(options);
  const link = () => fs.readlinkSync(folder.at('web/enabled/default'));
  return { folder, plane, link, config: plane.config, push: (given) => plane.config.commit({ files: given }) };
}

const DEBIAN = { available: 'available', enabled: 'enabled' };

test.each([
  ['site', { site: 'enabled/default' }],
  ['enabled/default', DEBIAN],
])('removing the link %s leaves its target, and an undo or a rollback brings the link back', async (name, declared) => {
  const { folder, plane, push, link } = await start(declared);
  folder.write('broken', '');
  await expect(push({ [name]: null })).rejects.toThrow('apply');
  expect(link()).toBe(TARGET);
  await push({ [name]: null });
  expect([fs.readdirSync(folder.at('web/enabled')), folder.read('checked')]).toEqual([[], 'available/default:site\n']);
  await plane.close();
  const { config } = await start(declared, folder);
  await config.rollback();
  expect([link(), folder.read('checked')]).toEqual([TARGET, 'enabled/default:site\navailable/default:site\n']);
  expect(await config.drift()).toEqual([]);
  await config.rollback();
  expect([fs.readdirSync(folder.at('web/enabled')), folder.read('web/available/default')]).toEqual([[], 'site']);
});

test('in a folder, a change of the target is none of the link, and no push writes through a link or makes one', async () => {
  const { folder, config, push, link } = await start(DEBIAN);
  await push({ 'available/default': 'new' });
  expect(folder.read('checked')).toBe('enabled/default:new\navailable/default:new\n');
  expect([await config.drift(), await config.contents()]).toEqual([[], { 'available/default': 'new' }]);
  await expect(push({ 'enabled/default': 'x' })).rejects.toThrow(`a link to ${folder.at('web/available/default')}`);
  await expect(push({ 'enabled/other': '\0symbolic link\0../x' })).rejects.toThrow('cannot make a link');
  expect((await push({ 'enabled/default': null })).files[0].note).toContain(`from a link to "${TARGET}" to no file`);
  await push({ 'enabled/default': 'own' });
  await config.rollback({ version: 2 });
  expect(link()).toBe(TARGET);
  await config.rollback();
  expect([folder.read('web/enabled/default'), folder.read('web/available/default')]).toEqual(['own', 'new']);
});

test.each([
  ['other', { site: 'enabled/default', other: 'available/default' }],
  ['available/default', { site: 'enabled/default', available: 'available' }],
])('two paths that lead to one file are refused: site and %s', async (other, declared) => {
  const { folder, push } = await start(declared);
  for (const name of ['site', other]) await expect(push({ [name]: 'x' })).rejects.toThrow('lead to the same file');
  expect(folder.read('web/available/default')).toBe('site');
});

test('a file that is declared by itself is not also one of its folder', async () => {
  const { config, push } = await start({ main: 'available/default', available: 'available' });
  await push({ main: 'new' });
  expect([await config.contents(), await config.drift()]).toEqual([{ main: 'new' }, []]);
});
