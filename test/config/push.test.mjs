import { describe, expect, test } from 'vitest';
import { gate, MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { load, tempFolder } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const statusOf = async (call) => (await call('get_server_status')).result.data;

describe.each(MODES)('with thread: $thread', (mode) => {
  test('a push takes nested, dotted and full names, and one that changes nothing keeps the version', async () => {
    const { apply, call, size } = await startPlane(mode, shopRecords);
    const records = { pool: { size: 20 }, 'shop.open': 'no', port: 81 };
    const changes = [
      { name: 'shop.pool.size', from: 10, to: 20 },
      { name: 'shop.open', from: true, to: false },
      { name: 'shop.port', from: 80, to: 81 },
    ];
    expect((await apply(records, { dry_run: true })).result).toMatchObject({ version: 0, changes });
    expect(size.value).toBe(10);
    expect((await apply(records, { comment: 'sale' })).result).toEqual({
      version: 1,
      changes,
      restart_required: ['shop.port'],
    });
    expect((await apply(records)).result).toMatchObject({ version: 1, changes: [] });
    expect((await call('admin_config_history')).result.versions).toMatchObject([
      { version: 1, comment: 'sale', changes, who: { uid: process.getuid(), pid: process.pid } },
    ]);
  });

  test('replace, if_version and rollback', async () => {
    const { apply, call, size, motto } = await startPlane(mode, shopRecords);
    await apply({ 'pool.size': 20 });
    expect(codesOf(await apply({ motto: 'late' }, { if_version: 0 }))).toEqual([7001]);
    await apply({ motto: 'only' }, { replace: true, if_version: 1 });
    expect([size.value, motto.value]).toEqual([10, 'only']);
    expect((await call('admin_config_rollback', { version: 1 })).result.version).toBe(3);
    expect([size.value, motto.value]).toEqual([20, 'fresh']);
  });

  test('a change that is not confirmed in time is undone', async () => {
    const { apply, call, size } = await startPlane(mode, shopRecords);
    await apply({ 'pool.size': 20 }, { confirm_within: 600 });
    expect(detailOf(await apply({ motto: 'held' }))).toMatch(/awaits confirmation, with \d+ s left/);
    expect((await call('admin_server_start_drain')).result).toBe('success');
    await call('admin_config_confirm');
    await apply({ 'pool.size': 30 }, { confirm_within: 0.05 });
    await expect.poll(async () => (await statusOf(call)).config_version).toBe('3');
    expect([size.value, codesOf(await call('admin_config_confirm'))]).toEqual([20, [7001]]);
  });
});

test('a record named twice is refused, and a rule sees the whole candidate', async () => {
  const { apply, plane, size, port } = await startPlane({}, shopRecords);
  plane.records.rule((next) => (next(size) > next(port) ? 'The size must not pass the port.' : undefined));
  expect(detailOf(await apply({ pool: { size: 1 }, 'shop.pool.size': 2 }))).toContain('named twice');
  expect(detailOf(await apply({ 'pool.size': 100 }))).toBe('The size must not pass the port.');
  expect((await apply({ 'pool.size': 100, port: 200 })).result.version).toBe(1);
});

test('the service and lookups each see the old values or the new, never a mix', async () => {
  const { apply, call, size, motto } = await startPlane({}, shopRecords);
  const [reached, release] = [gate(), gate()];
  size.onChange(() => {
    reached.open([size.value, motto.value]);
    return release.passed;
  });
  const pushed = apply({ 'pool.size': 20, motto: 'new' });
  expect(await reached.passed).toEqual([20, 'new']);
  expect((await call('admin_config_export')).result.records).toMatchObject({
    'shop.pool.size': 10,
    'shop.motto': 'fresh',
  });
  release.open();
  expect((await pushed).result.version).toBe(1);
});

test('when a hook fails, those before it are undone', async () => {
  const { apply, plane, size, motto } = await startPlane({}, shopRecords);
  const seen = [];
  size.onChange((value) => seen.push(value));
  motto.onChange(() => Promise.reject(new Error('too loud')));
  expect(detailOf(await apply({ 'pool.size': 20, motto: 'NEW' }))).toBe('shop.motto: onChange failed: too loud');
  expect([seen, size.value, motto.value, plane.config.history()]).toEqual([[20, 10], 10, 'fresh', []]);
});

test('when undoing fails too, the reply and the status say so until the step next succeeds', async () => {
  const { apply, call, size, motto } = await startPlane({}, shopRecords);
  size.onChange((value) => value === 10 && Promise.reject(new Error('cannot shrink')));
  motto.onChange(() => Promise.reject(new Error('too loud')));
  expect(detailOf(await apply({ 'pool.size': 20, motto: 'NEW' }))).toMatch(
    /too loud\nUndoing .* failed too.*cannot shrink/,
  );
  expect((await statusOf(call)).problems).toEqual([expect.stringContaining('cannot shrink')]);
  await apply({ 'pool.size': 30 });
  expect((await statusOf(call)).problems).toEqual([]);
});

test('a push whose caller was told of a timeout does not take effect later', async () => {
  const { apply, plane, size } = await startPlane({ limits: { handlerTimeoutMs: 50 } }, shopRecords);
  const release = gate();
  size.onChange((value) => value === 20 && release.passed);
  expect((await apply({ 'pool.size': 20 })).error.code).toBe(9);
  release.open();
  expect(await plane.config.commit({})).toMatchObject({ version: 0 });
  expect(size.value).toBe(10);
});

test('a restart record runs with its old value until the next start', async () => {
  const folder = tempFolder();
  const first = await startPlane({ folder, stateDir: folder.at('state') }, shopRecords);
  await first.apply({ port: 81 });
  expect([first.port.value, first.plane.records.describe('port').value]).toEqual([80, 81]);
  expect((await statusOf(first.call)).restart_required).toEqual(['shop.port']);
  await first.plane.close();
  const second = await startPlane({ folder, stateDir: folder.at('state') }, shopRecords);
  expect([second.port.value, (await statusOf(second.call)).restart_required]).toEqual([81, []]);
});

test('a secret shows nowhere, and survives its own export', async () => {
  const { apply, call, key, log } = await startPlane({}, shopRecords);
  key.onChange((value) => value.includes('bad') && Promise.reject(new Error(`${value} is refused`)));
  const replies = [
    await apply({ api_key: 'second-secret' }, { comment: 'to second-secret' }),
    await apply({ api_key: 'bad-secret' }),
    await apply({ api_kye: 'typo-secret' }),
    await call('admin_config_set_records', [{ record_name: 'shop.api_key', record_value: 'third-secret' }]),
    await call('admin_config_set_records', { 'shop.api_key': 'misplaced-secret' }),
    await call('admin_lookup_records', [{ record_name_regex: '.*' }]),
  ];
  for (const method of ['history', 'schema', 'export']) replies.push(await call(`admin_config_${method}`));
  expect(JSON.stringify([replies, log])).not.toContain('-secret');
  expect((await apply(replies.at(-1).result.records, { replace: true })).result.changes).toEqual([]);
  expect(key.value).toBe('third-secret');
});

test('the history is bounded, and says how far back it goes', async () => {
  const { apply, call } = await startPlane({ limits: { maxHistory: 2 } }, shopRecords);
  for (const size of [1, 2, 3, 4]) await apply({ 'pool.size': size });
  expect((await call('admin_config_history')).result.versions.map(({ version }) => version)).toEqual([4, 3]);
  expect(detailOf(await call('admin_config_rollback', { version: 1 }))).toContain('holds 2 to 4');
});

test('the schema for editors takes what a push takes', async () => {
  const { call } = await startPlane({}, shopRecords);
  const validate = new (load('ajv').Ajv)({ strict: false }).compile((await call('admin_config_schema')).result);
  const verdicts = [{ pool: { size: 5 } }, { 'shop.pool.size': 5, open: 'No' }, { 'pool.size': 0 }, { sise: 1 }];
  expect(verdicts.map((records) => validate({ records }))).toEqual([true, true, false, false]);
});
