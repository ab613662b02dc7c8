import fs from 'node:fs';
import { expect, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const open = (folder, options) => startPlane({ stateDir: folder.at('state'), ...options }, shopRecords);
const remove = (file) => fs.rmSync(file, { recursive: true });

test.each([
  ['removed', remove],
  ['moved', (state) => fs.renameSync(state, `${state}.old`)],
  ['stripped of its lock', (state) => remove(`${state}/lock`)],
  [
    'replaced by an open one',
    (state) => {
      remove(state);
      fs.mkdirSync(state);
      fs.chmodSync(state, 0o755);
    },
  ],
])('a state folder that is %s comes back private, locked and whole', async (_, lose) => {
  const folder = tempFolder();
  const { apply, plane } = await open(folder);
  await apply({ motto: 'kept' });
  lose(folder.at('state'));
  expect((await apply({ open: false })).result.version).toBe(2);
  expect(['state', 'state/journal', 'state/lock'].map(folder.mode)).toEqual([0o700, 0o600, 0o600]);
  await expect(open(folder)).rejects.toThrow('in use by another server');
  await plane.close();
  const next = await open(folder);
  expect([next.motto.value, next.open.value]).toEqual(['kept', false]);
});

test.each(MODES)('with no write, all folders come back with their own modes, with thread: $thread', async (mode) => {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('run'));
  fs.chmodSync(folder.at('run'), 0o751);
  const options = { ...mode, folder, socket: folder.at('run/admin.sock'), stateDir: folder.at('run/state') };
  const { plane } = await open(folder, options);
  await plane.config.commit({ records: { motto: 'kept' } });
  remove(folder.at('run'));
  await expect.poll(() => ['run/admin.sock', 'run/state/journal'].every(folder.exists)).toBe(true);
  expect(['run', 'run/state'].map(folder.mode)).toEqual([0o751, 0o700]);
  await plane.close();
  expect((await open(folder, options)).motto.value).toBe('kept');
});

test('nothing is written while another server holds the lock, and its journal is then kept', async () => {
  const [folder, other] = [tempFolder(), tempFolder()];
  const [first, second] = [await open(folder), await open(other)];
  await first.apply({ motto: 'first' });
  await second.apply({ motto: 'second' });
  const theirs = other.read('state/journal');
  remove(folder.at('state'));
  fs.symlinkSync(other.at('state'), folder.at('state'));
  const refused = await first.apply({ open: false });
  expect(codesOf(refused)).toEqual([7003]);
  expect(detailOf(refused)).toContain('in use by another server');
  expect(first.open.value).toBe(true);
  expect(first.plane.config.status().problems).toEqual([expect.stringContaining('no change can be saved')]);
  expect(other.read('state/journal')).toBe(theirs);

  await second.plane.close();
  await expect.poll(() => first.plane.config.status().problems).toEqual([]);
  const aside = fs.readdirSync(folder.at('state')).find((name) => name.startsWith('journal.replaced-'));
  expect(folder.read(`state/${aside}`)).toBe(theirs);
  await first.plane.close();
  expect((await open(folder)).motto.value).toBe('first');
});

test('a follower that takes over and finds no journal writes the state that it holds', async () => {
  const folder = tempFolder();
  const leader = await open(folder, { folder, shared: true });
  const follower = await open(folder, { folder, shared: true });
  await leader.apply({ motto: 'kept' });
  remove(folder.at('state/journal'));
  await leader.plane.close();
  await expect.poll(() => folder.exists('state/journal')).toBe(true);
  await follower.plane.close();
  expect((await open(folder)).motto.value).toBe('kept');
});

test('backups are in a private folder', async () => {
  const folder = tempFolder();
  const { call } = await open(folder, { managedFiles: { list: { path: folder.write('list', 'by hand') } } });
  await call('admin_config_apply', { files: { list: 'pushed' } });
  expect(['state/backups', 'state/backups/list.1'].map(folder.mode)).toEqual([0o700, 0o600]);
});

test("the audit file's folder comes back with the mode that it had", async () => {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('log'));
  fs.chmodSync(folder.at('log'), 0o750);
  const { apply } = await open(folder, { auditFile: folder.at('log/audit') });
  remove(folder.at('log'));
  await apply({ motto: 'audited' });
  expect(['log', 'log/audit'].map(folder.mode)).toEqual([0o750, 0o600]);
});

test('a journal that is removed alone comes back with no write', async () => {
  const folder = tempFolder();
  const { apply, plane } = await open(folder);
  await apply({ motto: 'kept' });
  remove(folder.at('state/journal'));
  await expect.poll(() => folder.exists('state/journal')).toBe(true);
  await plane.close();
  expect((await open(folder)).motto.value).toBe('kept');
});
