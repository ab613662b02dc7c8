import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';
import { detailOf } from '../support/wire.mjs';

function withRecordsFile(folder, text) {
  if (text !== undefined) folder.write('records.yaml', text);
  return startPlane({ folder, stateDir: folder.at('state'), recordsFile: folder.at('records.yaml') }, shopRecords);
}

test('start-up commits the file only if it changed, so the last write wins', async () => {
  const folder = tempFolder();
  const first = await withRecordsFile(
    folder,
    'records:\n  pool: {size: 1}\n  cores: 8\n---\nrecords:\n  shop.pool.size: 2\n',
  );
  expect([first.size.value, first.cores.value]).toEqual([2, 8]);
  await first.apply({ 'pool.size': 3 });
  await first.plane.close();
  const second = await withRecordsFile(folder);
  expect(second.size.value).toBe(3);
  await second.call('admin_config_reload');
  expect(second.size.value).toBe(2);
  await second.plane.close();
  const third = await withRecordsFile(folder, 'records: {port: 81}\n');
  expect([third.size.value, third.port.value]).toEqual([2, 81]);
});

test('a mistake in the file is placed, at start-up and on reload', async () => {
  const bad = 'records:\n  motto: ok\n  pool:\n    size: 0\n';
  await expect(withRecordsFile(tempFolder(), bad)).rejects.toThrow(/records\.yaml:4:5: shop\.pool\.size/);
  const { call, folder, motto } = await withRecordsFile(tempFolder(), 'records: {}\n');
  folder.write('records.yaml', bad);
  expect(detailOf(await call('admin_config_reload', { token: 'bad' }))).toMatch(/records\.yaml:4:5/);
  expect((await call('get_reload_config_status', { token: 'bad' })).result.tasks[0].status).toBe('fail');
  expect(motto.value).toBe('fresh');
});

test("a reload's own errors come inside a result, and inline records are applied", async () => {
  const { call, motto } = await withRecordsFile(tempFolder(), 'records: {}\n');
  const codeOf = async (method, params) => (await call(method, params)).result.errors?.[0].code;
  expect(await codeOf('get_reload_config_status')).toBe('6005');
  expect(
    await codeOf('admin_config_reload', { token: 't', configs: { records: { motto: 'inline' } } }),
  ).toBeUndefined();
  expect(await codeOf('admin_config_reload', { token: 't' })).toBe('6002');
  expect(await codeOf('admin_config_reload', { configs: { other: {} } })).toBe('6010');
  expect(await codeOf('get_reload_config_status', { token: 'u' })).toBe('6001');
  expect(motto.value).toBe('inline');
});
