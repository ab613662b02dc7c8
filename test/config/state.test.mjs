import fs from 'node:fs';
import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { fixture, tempFolder } from '../support/project.mjs';
import { codesOf, detailOf, session } from '../support/wire.mjs';

const withState = (folder, declare = shopRecords, options = {}) =>
  startPlane({ folder, stateDir: folder.at('state'), ...options }, declare);

async function savedState(...pushes) {
  const folder = tempFolder();
  const { apply, plane } = await withState(folder);
  for (const records of pushes) await apply(records);
  await plane.close();
  return folder;
}

test('the state is private, and one server has it at a time', async () => {
  const { folder } = await withState(tempFolder());
  expect([folder.mode('state'), folder.mode('state/journal')]).toEqual([0o700, 0o600]);
  await expect(startPlane({ stateDir: folder.at('state') })).rejects.toThrow(
    /state folder .* in use by another server/,
  );
});

test.each([
  ['a changed byte', (text) => text.replace('"one"', '"0ne"'), /line 2 is damaged/],
  ['a lost end', (text) => text.slice(0, -10), /line 3 is damaged or missing/],
  ['emptiness', () => '', /first line is damaged/],
  ['a later format', (text) => text.replace('state 1', 'state 3'), /format version 3, and this sockctl reads up to 2/],
])('%s in the state file is named, and the file is left as it is', async (_what, damage, message) => {
  const folder = await savedState({ motto: 'one' }, { motto: 'two' });
  const damaged = damage(folder.read('state/journal'));
  folder.write('state/journal', damaged);
  await expect(withState(folder)).rejects.toThrow(message);
  await expect(withState(folder)).rejects.toThrow(folder.at('state/journal'));
  expect(folder.read('state/journal')).toBe(damaged);
});

test('a stored value that is undeclared or no longer fits is kept and reported', async () => {
  const folder = await savedState({ motto: 'kept', 'pool.size': 400 });
  const narrow = await withState(folder, ({ records }) => ({
    size: records.int('shop.pool.size', { default: 10, max: 99 }),
  }));
  expect(narrow.size.value).toBe(10);
  expect(narrow.plane.config.status().problems).toEqual([
    expect.stringMatching(/^shop\.motto: .*no such record/),
    expect.stringMatching(/^shop\.pool\.size: .*at most 99/),
  ]);
  await narrow.plane.close();
  const wide = await withState(folder);
  expect([wide.motto.value, wide.size.value]).toEqual(['kept', 400]);
});

test('a commit writes what its change costs, and compacting loses nothing', async () => {
  const folder = tempFolder();
  const options = { limits: { maxHistory: 2 } };
  const { apply, plane } = await withState(folder, shopRecords, options);
  const length = () => fs.statSync(folder.at('state/journal')).size;
  for (let count = 0; count < 40; count++) await apply({ motto: String(count).padEnd(100_000, '.') });
  await plane.close();
  expect(length()).toBeLessThan(2_000_000);
  const next = await withState(folder, shopRecords, options);
  await next.apply({ open: false });
  await next.apply({ open: true });
  const before = length();
  await next.apply({ 'pool.size': 1 });
  expect(length() - before).toBeLessThan(500);
  expect([next.motto.value.slice(0, 3), next.plane.config.status().version]).toEqual(['39.', 43]);
});

test('a state file removed while in use fails one commit, and is then written anew', async () => {
  const folder = tempFolder();
  const { apply, plane } = await withState(folder);
  await apply({ motto: 'kept' });
  fs.rmSync(folder.at('state/journal'));
  expect(codesOf(await apply({ open: false }))).toEqual([7003]);
  await apply({ open: false });
  await plane.close();
  const next = await withState(folder);
  expect([next.motto.value, next.open.value]).toEqual(['kept', false]);
});

// Never change the fixture: users have state like it. A new format gets a folder of its own.
test('state of format 1 opens whole', async () => {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('state'), { mode: 0o700 });
  fs.writeFileSync(folder.at('state/journal'), fs.readFileSync(fixture('state-v1/journal')), { mode: 0o600 });
  const recordsFile = folder.write('records.yaml', 'records: {cores: 8, motto: filed}\n');
  const managedFiles = { list: { path: folder.at('list.conf') } };
  const server = await withState(folder, shopRecords, { recordsFile, managedFiles });
  const { plane, size, ratio, open, motto, key, cores } = server;
  expect([size, ratio, open, motto, key, cores].map(({ value }) => value)).toEqual([
    30,
    0.25,
    false,
    'naïve "quoted"',
    'stored-secret',
    8,
  ]);
  expect(folder.read('list.conf')).toBe('deny 192.0.2.8;\n');
  expect(plane.config.history().map(({ version, comment }) => `${version} ${comment}`)).toEqual([
    '4 awaits confirmation',
    '3 second list',
    '2 every type',
    '1 the records file, at start-up',
  ]);
  expect(detailOf(await server.apply({ open: true }))).toContain('Version 4 awaits confirmation');
  expect(plane.hosts.list().map(({ name, up }) => `${name} ${up}`)).toEqual(['a.test false', 'b.test true']);

  const client = await session(server.socket);
  const token = fs.readFileSync(fixture('state-v1/token.txt'), 'utf8').trim();
  expect((await client.call('rpc.login', { username: 'deploy', password: 'fixture-password' })).result.role).toBe(
    'write',
  );
  expect((await client.call('rpc.login', { token })).result.role).toEqual(['admin_lookup_*']);
  expect((await plane.auth.createToken('next', 'read')).id).toBe(2);

  await plane.config.rollback(2);
  expect([size.value, folder.read('list.conf')]).toEqual([20, 'deny 192.0.2.7;\n']);
});

test('a value that is kept but not used can be dropped or replaced, and a rollback brings it back', async () => {
  const folder = await savedState({ motto: 'kept', 'pool.size': 400 });
  const narrow = await withState(folder, ({ records }) => void records.int('shop.pool.size', { default: 10, max: 99 }));
  expect((await narrow.apply({ 'pool.size': 10 }, { reset: ['shop.motto'] })).result.changes).toHaveLength(2);
  expect(narrow.plane.config.status().problems).toEqual([]);
  await narrow.plane.close();
  const wide = await withState(folder);
  await wide.plane.config.rollback();
  expect([wide.motto.value, wide.size.value]).toEqual(['kept', 400]);
});

test('state of format 2 opens whole', async () => {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('state'), { mode: 0o700 });
  fs.writeFileSync(folder.at('state/journal'), fs.readFileSync(fixture('state-v2/journal')), { mode: 0o600 });
  const managedFiles = {
    site: {
      path: folder.at('site.conf'),
      template: folder.write('site.liquid', 'pool {{ records["shop.pool.size"] }}\n'),
    },
    logo: { path: folder.at('logo') },
    key: { path: folder.at('key'), secret: true },
  };
  const { plane } = await withState(folder, shopRecords, { managedFiles });
  const logo = fs.readFileSync(folder.at('logo'), 'base64');
  expect([folder.read('site.conf'), logo, folder.read('key')]).toEqual(['pool 30\n', 'AP/+', 'stored-key\n']);
  expect(plane.config.diff(1, 3).files).toMatchObject([{ diff: '@@ -1,1 +1,1 @@\n-size 20\n+pool 30\n' }]);
  await plane.config.confirm(3);
  await plane.config.rollback(1);
  expect(folder.read('site.conf')).toBe('size 20\n');
});

test('a journal stays at format 1 until it holds what only format 2 can', async () => {
  const folder = await savedState({ motto: 'one' });
  expect(folder.read('state/journal')).toMatch(/^sockctl-state 1 /);
  const options = { managedFiles: { logo: { path: folder.at('logo') } } };
  const { plane } = await withState(folder, shopRecords, options);
  await plane.config.commit({ files: { logo: Buffer.from([255]) } });
  await plane.close();
  expect(folder.read('state/journal')).toMatch(/^sockctl-state 2 /);
  expect((await withState(folder, shopRecords, options)).plane.config.history()).toHaveLength(2);
});
