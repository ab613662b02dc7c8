import { describe, expect, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const pairs = (values) => Object.entries(values).map(([record_name, record_value]) => ({ record_name, record_value }));

test.each([
  [
    'int',
    { 42: 42, '-1': -1, '4K': 4096, '8G': 8589934592 },
    ['1.5', '12abc', '', '0660', '9007199254740992', null, true],
  ],
  ['float', { 0.25: 0.25, '1e3': 1000, 2: 2 }, ['.nan', '.inf', '0,25', '', 'Infinity']],
  ['bool', { TRUE: true, off: false, Yes: true, 0: false }, ['2', 'maybe', '', null]],
  ['string', { '': '', '1.10': '1.10', naïve: 'naïve' }, [null, ['a'], { a: 1 }, 'a\nb', '\x1b[2J']],
])('a record of type %s takes and refuses what the protocol says', async (type, takes, refuses) => {
  const { call, record } = await startPlane({}, ({ records }) => ({
    record: records[type]('shop.it', { default: 1 }),
  }));
  const set = (value) => call('admin_config_set_records', pairs({ 'shop.it': value }));
  for (const [given, value] of Object.entries(takes)) {
    expect((await set(given)).error).toBeUndefined();
    expect(record.value).toBe(value);
  }
  for (const given of refuses) expect([given, codesOf(await set(given))]).toEqual([given, [2004]]);
});

describe.each(MODES)('with thread: $thread', (mode) => {
  test("a lookup has Traffic Server's shape, with misses beside the hits", async () => {
    const { call, plane } = await startPlane(mode, shopRecords);
    plane.metrics.counter('shop.orders').inc(3);
    const { result } = await call('admin_lookup_records', [
      { record_name: 'shop.pool.size' },
      { record_name_regex: 'shop\\.(open|orders)' },
      { record_name: 'shop.none' },
      { record_name: 'shop.orders', rec_types: ['1'] },
      { record_name_regex: '(' },
    ]);
    expect(result.recordList.map(({ record }) => record)).toMatchObject([
      { record_name: 'shop.pool.size', current_value: '10', config_meta: { check_expr: '[1-500]', source: '1' } },
      { record_name: 'shop.open', current_value: '1', data_type: 'INT' },
      { record_name: 'shop.orders', current_value: '3', data_type: 'COUNTER' },
    ]);
    expect(result.errorList.map(({ code }) => code)).toEqual(['2000', '2007', '2005']);
  });

  test('a lookup shows a change at once', async () => {
    const { call, apply } = await startPlane(mode, shopRecords);
    const look = async (query) =>
      (await call('admin_lookup_records', [query])).result.recordList[0].record.current_value;
    const both = () => Promise.all([{ record_name: 'shop.motto' }, { record_name_regex: 'motto' }].map(look));
    expect(await both()).toEqual(['fresh', 'fresh']);
    await apply({ motto: 'say "hi"' });
    expect(await both()).toEqual(['say "hi"', 'say "hi"']);
  });

  test('setting is all or nothing, and reports every problem', async () => {
    const { call, motto } = await startPlane(mode, shopRecords);
    const values = { 'shop.motto': 'new', 'shop.pool.size': '0', 'shop.pool.sise': '1', 'shop.cores': '4' };
    const reply = await call('admin_config_set_records', pairs(values));
    expect([codesOf(reply), motto.value]).toEqual([[2004, 2000, 2009], 'fresh']);
    expect(detailOf(reply)).toMatch(/from 1 to 500.*Did you mean shop\.pool\.size\?.*read-only/s);
  });

  test('draining reaches its hook, and cannot start or stop twice', async () => {
    const { call, plane } = await startPlane(mode);
    const seen = [];
    plane.drain.onChange((...args) => seen.push(args));
    expect(detailOf(await call('admin_server_stop_drain'))).toBe('Server is not draining.');
    await call('admin_server_start_drain', { no_new_connections: 'true' });
    expect(codesOf(await call('admin_server_start_drain'))).toEqual([3000]);
    expect(seen).toEqual([[true, { noNewConnections: true }]]);
  });

  test('a plugin message reaches the subscribers of its tag alone', async () => {
    const { call, plane } = await startPlane(mode);
    const seen = [];
    plane.messages.on('purge', (data) => seen.push(data));
    plane.messages.on('broken', () => Promise.reject(new Error('no')));
    await call('admin_plugin_send_basic_msg', { tag: 'purge', data: '/images' });
    expect(codesOf(await call('admin_plugin_send_basic_msg', { tag: 'broken' }))).toEqual([5000]);
    expect(seen).toEqual(['/images']);
  });
});

test('a pattern that would backtrack for ever is answered', async () => {
  const { call } = await startPlane({}, ({ records }) => void records.int(`${'a'.repeat(80)}.b`, { default: 0 }));
  expect((await call('admin_lookup_records', [{ record_name_regex: '^(a+)+$' }])).result.recordList).toEqual([]);
});
