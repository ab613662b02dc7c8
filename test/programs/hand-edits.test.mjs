import fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { rollBackAtNextStart } from '../../dist/src/config/stopped-rollback.js';
import { startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

const TEMPLATE = 'n {{ records["a.n"] }} {{ records["a.key"] }}{% if hosts.db.up %} up{% endif %}';

/** One program with a rendered file, a pushed one and a secret folder. Its check prints any file that says "bad". */
async function start({ folder = tempFolder(), onDrift, without } = {}) {
  if (!folder.exists('t.liquid')) folder.write('t.liquid', TEMPLATE);
  const managedFiles = {
    made: { program: 'web', path: folder.at('web/made'), template: folder.at('t.liquid') },
    whole: { program: 'web', path: folder.at('web/whole') },
    keys: { program: 'web', path: folder.at('web/keys'), folder: true, secret: true },
  };
  delete managedFiles[without];
  const { plane } = await startPlane(
    {
      folder,
      stateDir: folder.at('state'),
      programs: { web: { onDrift, dir: folder.at('web'), check: ['sh', '-c', '! grep -rh bad {dir}'] } },
      managedFiles,
    },
    ({ records }) => {
      records.int('a.n', { default: 1 });
      records.string('a.key', { default: 'hunter22', secret: true });
    },
  );
  const disk = () => [folder.read('web/made'), folder.read('web/whole')];
  return { folder, plane, disk, config: plane.config };
}

async function startEdited(options) {
  const service = await start(options);
  await service.config.commit({ files: { whole: 'first' } });
  for (const name of ['made', 'whole']) service.folder.write(`web/${name}`, 'xyzzy');
  return service;
}

const CHANGE = { records: { 'a.n': 2 }, files: { whole: 'second' } };
const EDITED = ['xyzzy', 'xyzzy'];

test('a dry run says that it would overwrite an edit, though a secret hides the diff', async () => {
  const { config } = await startEdited();
  expect((await config.commit({ ...CHANGE, dryRun: true })).notes).toEqual([
    'made: this would overwrite an edit made by hand.',
    'whole: this would overwrite an edit made by hand.',
  ]);
});

test.each([
  ['its deadline', CHANGE, 0.05, () => {}],
  ['its deadline, where it changed only the disk', { files: { whole: 'first' } }, 0.05, () => {}],
  ['a rollback', CHANGE, 600, (config) => config.rollback()],
])('a push that is undone by %s brings the edits back, as drift', async (_, change, confirmWithin, undo) => {
  const { config, disk } = await startEdited();
  await config.commit({ ...change, confirmWithin });
  await undo(config);
  await vi.waitFor(async () => expect([disk(), (await config.drift()).length]).toEqual([EDITED, 2]), 10_000);
});

test('a start that undoes a push brings the edits back too', async () => {
  const { folder, plane, config, disk } = await startEdited();
  await config.commit({ ...CHANGE, confirmWithin: 600 });
  await plane.close();
  await rollBackAtNextStart(folder.at('state'), {}, { name: 'operator' });
  await start({ folder });
  expect(disk()).toEqual(EDITED);
});

test('with drift refused, only a change that is forced overwrites an edit, and its undo is not stopped', async () => {
  const { folder, plane, config, disk } = await startEdited({ onDrift: 'refuse' });
  await expect(config.commit({ records: { 'a.n': 2 } })).rejects.toThrow('made: ');
  await expect(plane.hosts.set(['db'], { up: false })).rejects.toThrow('changed by hand');
  expect((await config.reload()).notes).toHaveLength(2);
  await config.commit({ ...CHANGE, overwrite: true, confirmWithin: 600 });
  expect(disk()).toEqual(['n 2 hunter22 up', 'second']);
  folder.write('web/whole', 'again');
  await config.rollback();
  await expect(config.commit({ files: { whole: 'second' } })).rejects.toThrow('changed by hand');
  await plane.close();
  const again = await start({ folder, onDrift: 'refuse' });
  expect(disk()).toEqual(EDITED);
  await again.config.reload({ force: true });
  expect(disk()).toEqual(['n 1 hunter22 up', 'first']);
});

test('to put the former content back by hand is an edit too', async () => {
  const { folder, config } = await start({ onDrift: 'refuse' });
  for (const whole of ['first', 'second']) await config.commit({ files: { whole } });
  folder.write('web/whole', 'first');
  await expect(config.commit({ files: { whole: 'third' } })).rejects.toThrow('changed by hand');
});

test('with drift refused, an undo at a start leaves the edit of another file alone', async () => {
  const { folder, plane, config, disk } = await startEdited({ onDrift: 'refuse' });
  await config.commit({ files: { 'keys/a': 'a' }, confirmWithin: 600 });
  await plane.close();
  await rollBackAtNextStart(folder.at('state'), {}, { name: 'operator' });
  await start({ folder, onDrift: 'refuse' });
  expect([disk(), folder.exists('web/keys/a')]).toEqual([EDITED, false]);
});

test('a rollback and a revert name a file that is no longer declared', async () => {
  const { folder, plane, config } = await start();
  const { version } = await config.commit({ files: { whole: 'first' } });
  await plane.close();
  const again = await start({ folder, without: 'whole' });
  const notes = ['whole: it is not restored, since it is no longer declared.'];
  expect(await again.config.revert({ version })).toMatchObject({ notes });
  expect(await again.config.rollback()).toMatchObject({ notes });
});

test('an unknown file is not removed, and a push onto it is backed up', async () => {
  const { folder, config } = await start();
  folder.write('web/keys/stray', 'stray');
  const { notes } = await config.commit({ files: { 'keys/stray': null, whole: 'x' }, replace: true, overwrite: true });
  expect([notes[0], folder.read('web/keys/stray')]).toEqual([expect.stringContaining('not removed'), 'stray']);
  const files = { 'keys/stray': 'new' };
  expect((await config.commit({ files, dryRun: true })).notes[0]).toContain('would overwrite an edit');
  await config.commit({ files });
  expect(folder.read('state/backups/keys/stray.1')).toBe('stray');
});

test('a new file of a secret folder is masked in the output of its check, and can be held', async () => {
  const { config } = await start();
  const error = await config.commit({ files: { 'keys/a': 'bad Zq81xxPrivate' } }).catch((thrown) => thrown);
  expect(error.message).toContain('check');
  expect(error.message).not.toContain('Zq81xxPrivate');
  await config.commit({ files: { 'keys/a': 'good' }, hold: true, comment: 'mine' });
  await expect(config.commit({ files: { 'keys/a': null } })).rejects.toThrow('mine');
});

test('a start removes what a killed process had staged for a new file of a folder', async () => {
  const folder = tempFolder();
  folder.write(`web/keys/.staged-${process.pid}-1.new`, 'half');
  await start({ folder });
  expect(fs.readdirSync(folder.at('web/keys'))).toEqual([]);
});
