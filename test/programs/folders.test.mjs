import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

/** A program with a main file and a folder of sites, whose apply adds a line to `applied`. */
async function startWeb(folder = tempFolder(), onDrift = 'refuse') {
  if (!folder.exists('web'))
    for (const name of ['main.conf', 'sites/a.conf', 'sites/notes.txt']) folder.write(`web/${name}`, name);
  const { plane } = await startPlane({
    folder,
    stateDir: folder.at('state'),
    programs: { web: { onDrift, cwd: folder.root, apply: ['sh', '-c', 'echo >> applied'] } },
    managedFiles: {
      main: { program: 'web', path: folder.at('web/main.conf') },
      sites: { program: 'web', path: folder.at('web/sites'), folder: true, match: '*.conf' },
    },
  });
  return { folder, plane, config: plane.config, push: (files, more) => plane.config.commit({ files, ...more }) };
}

test('the files that are there become the first version, and to roll that back changes nothing', async () => {
  const { folder, config } = await startWeb();
  expect(config.history()).toMatchObject([
    { version: 1, changes: [{ name: 'file:main' }, { name: 'file:sites/a.conf' }] },
  ]);
  expect((await config.rollback()).changes).toEqual([]);
  expect([await config.contents(), folder.exists('applied')]).toEqual([
    { main: 'main.conf', 'sites/a.conf': 'sites/a.conf' },
    false,
  ]);
});

test('a push adds and removes files, a rollback takes that back, and an unknown file is only drift', async () => {
  const { folder, config, push } = await startWeb();
  folder.write('web/sites/stray.conf', 'stray');
  await push({ 'sites/b.conf': 'b', 'sites/a.conf': null });
  expect(fs.readdirSync(folder.at('web/sites'))).toEqual(['b.conf', 'notes.txt', 'stray.conf']);
  await config.rollback();
  expect(fs.readdirSync(folder.at('web/sites'))).toEqual(['a.conf', 'notes.txt', 'stray.conf']);
  expect(await config.drift()).toMatchObject([{ name: 'sites/stray.conf' }]);
  for (const name of ['sites/../x.conf', 'sites/.x.conf', 'sites/x.txt', 'sites/x\n.conf', 'sites'])
    await expect(push({ [name]: 'x' })).rejects.toThrow('needs a name that fits *.conf');
  await expect(push({ 'site/new.conf': 'x' })).rejects.toThrow('Did you mean sites/new.conf?');
});

test('with drift refused, neither a change nor a start overwrites an edit', async () => {
  const { folder, plane, push } = await startWeb();
  folder.write('web/main.conf', 'by hand');
  await expect(push({ main: 'new' })).rejects.toThrow('was changed by hand');
  await plane.close();
  const again = await startWeb(folder);
  await again.push({ 'sites/a.conf': 'a' });
  expect(folder.read('web/main.conf')).toBe('by hand');
  await again.push({ main: 'new' }, { force: true });
  expect(folder.read('web/main.conf')).toBe('new');
});
