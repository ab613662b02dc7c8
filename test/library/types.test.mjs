import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { cli, startDaemon } from '../support/processes.mjs';
import { sockctl, tempFolder } from '../support/project.mjs';

const SERVER = {
  type: 'object',
  required: ['host'],
  additionalProperties: false,
  properties: { host: { type: 'string' }, port: { type: 'integer', default: 80 } },
};
const declare = ({ records }) => ({
  timeout: records.duration('shop.timeout', { default: '30s', max: '400d' }),
  body: records.bytes('shop.body', { default: '1M' }),
  versions: records.list('shop.versions', { default: [], items: { type: 'string' } }),
  servers: records.list('shop.servers', { default: [{ host: 'a' }], items: SERVER }),
  limits: records.map('shop.limits', { default: {}, items: { type: 'integer' } }),
  anything: records.map('shop.anything', { default: {} }),
});
const messages = (reply) => reply.error.data.map(({ message }) => message);

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['timeout', { '500ms': 500, '1h30m': 5_400_000, '2d': 172_800_000, '1.1s': 1100, 0: 0, '1m 5s': 65_000 }],
  ['body', { 1500: 1500, '512k': 524_288, '10M': 10_485_760, '10mib': 10_485_760, '10MB': 1e7, '1.5K': 1536, '7b': 7 }],
])('%s takes its units', async (name, forms) => {
  const started = await startPlane({}, declare);
  for (const [text, number] of Object.entries(forms)) {
    await started.plane.config.commit({ records: { [name]: text } });
    expect(started[name].value).toBe(number);
  }
});

test.each([
  [{ timeout: 30 }, /needs a unit: ms, s, m, h or d/],
  [{ timeout: '5M' }, /must be a duration/],
  [{ timeout: '0.5ms' }, /whole number of milliseconds/],
  [{ timeout: '401d' }, /at most 400d/],
  [{ body: '-1' }, /must be a size/],
  [{ body: '0.1k' }, /whole number of bytes/],
  [{ versions: { a: 1 } }, /must be a list/],
  [{ limits: '{a' }, /neither JSON nor YAML/],
  [{ 'limits.acme': 1 }, /is a map/],
  [
    { servers: [{ host: 'a' }, { host: 'b', port: 'x' }] },
    /^shop\.servers\[1\]\["port"\]: the item must be an integer/,
  ],
])('%j is refused', async (records, message) => {
  const { apply } = await startPlane({}, declare);
  expect(messages(await apply(records))).toEqual([expect.stringMatching(message)]);
});

test("items convert as params do, a map's keys are data, and values are frozen", async () => {
  const { plane, versions, servers, limits } = await startPlane({}, declare);
  const given = JSON.parse('{"a.b": "1", "__proto__": 2}');
  await plane.config.commit({ records: { shop: { versions: '[1.10, 2, no]', limits: given } } });
  expect(versions.value).toEqual(['1.10', '2', 'no']);
  expect(Object.entries(limits.value)).toEqual([
    ['a.b', 1],
    ['__proto__', 2],
  ]);
  expect(limits.value.constructor).toBeUndefined();
  expect(given['a.b']).toBe('1');
  expect(servers.value).toEqual([{ host: 'a', port: 80 }]);
  expect([versions.value, limits.value, servers.value[0]].every(Object.isFrozen)).toBe(true);
});

test('what a lookup or an export gives is taken back as no change, across a restart too', async () => {
  const folder = tempFolder();
  const { plane, call, apply } = await startPlane({ stateDir: folder.at('state') }, declare);
  const values = fc.record({
    timeout: fc.nat(2 ** 31 - 1).map((ms) => `${ms}ms`),
    body: fc.oneof(
      fc.maxSafeNat(),
      fc.nat(5000).map((count) => `${count}k`),
    ),
    versions: fc.array(fc.oneof(fc.string(), fc.double().map(String))),
    anything: fc.dictionary(
      fc.oneof(fc.string(), fc.constantFrom('__proto__', '<<', 'a.b', '1')),
      fc.jsonValue({ maxDepth: 2 }),
    ),
  });
  await fc.assert(
    fc.asyncProperty(values, async (records) => {
      await plane.config.commit({ records });
      const texts = plane.records.list().map(({ name, value }) => [name, value]);
      expect((await plane.config.commit({ records: texts })).changes).toEqual([]);
      expect((await apply((await call('admin_config_export')).result.records)).result.changes).toEqual([]);
    }),
    { seed: 12, numRuns: 60 },
  );
  const exported = plane.config.export();
  await plane.close();
  const again = await startPlane({ stateDir: folder.at('state') }, declare);
  expect(again.plane.config.export()).toEqual(exported);
  expect(again.plane.config.status().problems).toEqual([]);
});

test('a mistake in a push or a records file names the item and its line', async () => {
  const record_definitions = {
    'shop.db.limits': { type: 'map', default: {}, items: { type: 'integer' }, key_pattern: '[a-z.: ]+' },
  };
  const text = 'records:\n  db:\n    limits:\n      a.b: 1\n      "x: y": many\n      UP: 2\n';
  const { cli: run, folder } = await startDaemon({ record_definitions });
  folder.write('push.yaml', text);
  const expected =
    /yaml:6:7: shop.db.limits\["UP"\]: the item needs a key.*yaml:5:\d: shop.db.limits\["x: y"\]: the item must be an integer/s;
  expect((await run(['config', 'apply', 'push.yaml'])).stderr).toMatch(expected);
  folder.write(
    'two.yaml',
    `records: {}\n---\n${text}`.replace('      a.b: 1\n', '').replace('  db:\n    limits', '  db.limits'),
  );
  expect((await run(['config', 'apply', 'two.yaml'])).stderr).toMatch(expected);
  const config = folder.write(
    'c.yaml',
    JSON.stringify({ record_prefix: 'shop', records_file: 'push.yaml', record_definitions }),
  );
  expect((await cli(['serve', '--check', '--config', config])).stderr).toMatch(expected);
});

test('a map from the records file is there as soon as it is declared', async () => {
  const folder = tempFolder();
  const recordsFile = folder.write('records.yaml', 'records:\n  shop:\n    limits: {a.b: 1, a: 2}\n  timeout: 1m\n');
  const { seen, limits } = await startPlane({ recordsFile }, (plane) => {
    const records = declare(plane);
    return { ...records, seen: [records.limits.value, records.timeout.value] };
  });
  expect(seen).toEqual([{ 'a.b': 1, a: 2 }, 60_000]);
  expect(limits.value).toBe(seen[0]);
});

test('entries that are added at once are all kept, and a second add or remove says that it did nothing', async () => {
  const { call, versions, limits, servers } = await startPlane({}, declare);
  const add = (record_name, item, key) => call('admin_config_add', { record_name, item, key });
  const remove = (record_name, entry) => call('admin_config_remove', { record_name, entry });
  await Promise.all(['1.10', '[x]', '3'].map((item) => add('versions', item)));
  expect(versions.value.toSorted()).toEqual(['1.10', '3', '[x]']);
  expect((await add('versions', 3)).result).toMatchObject({ changes: [], notes: [expect.stringMatching(/already/)] });
  await add('limits', '5', '__proto__');
  expect(Object.entries(limits.value)).toEqual([['__proto__', 5]]);
  expect(messages(await add('limits', 'x', 'k'))).toEqual(['shop.limits["k"]: the item must be an integer.']);
  expect(messages(await add('limits', '5'))[0]).toMatch(/give a key/);
  await remove('limits', '__proto__');
  expect(limits.value).toEqual({});
  await remove('servers', '{host: a}');
  expect(servers.value).toEqual([]);
  expect((await remove('versions', 'gone')).result.notes[0]).toMatch(/nothing was removed/);
});

test('a list of 10,000 items commits, and rolls back', async () => {
  const { plane, versions } = await startPlane({}, declare);
  await plane.config.commit({ records: { versions: Array.from({ length: 10_000 }, (_, at) => at) } });
  await plane.config.add('versions', 'last');
  await plane.config.rollback();
  expect([versions.value.length, versions.value.at(-1)]).toEqual([10_000, '9999']);
  expect(plane.config.export(2)['shop.versions']).toHaveLength(10_001);
});

test("a secret list's items show in no error, history or audit line", async () => {
  const { call, apply, log } = await startPlane({}, ({ records }) => {
    records.list('shop.keys', { default: [], secret: true }).onChange((keys) => {
      if (keys.length > 1) throw new Error(`no ${keys[1]}`);
    });
  });
  const replies = [
    await apply({ keys: ['hunter2'] }),
    await call('admin_config_add', { record_name: 'keys', item: 'hunter3' }),
    await call('admin_config_history'),
  ];
  expect(messages(replies[1])[0]).toContain('no ********');
  expect(JSON.stringify([replies, log])).not.toContain('hunter');
});

test('a variable or its file replaces the default, and a value that was set wins over both', async () => {
  const folder = tempFolder();
  vi.stubEnv('SHOP_TIMEOUT', '5s');
  vi.stubEnv('SHOP_KEY_FILE', folder.write('key', 'abc\n'));
  const { plane, call, timeout, key } = await startPlane({}, ({ records }) => ({
    timeout: records.duration('shop.timeout', { default: '30s', env: 'SHOP_TIMEOUT' }),
    key: records.string('shop.key', { default: '', env: 'SHOP_KEY', secret: true }),
  }));
  expect([timeout.value, key.value]).toEqual([5000, 'abc']);
  const { recordList } = (await call('admin_lookup_records', [{ record_name: 'key' }])).result;
  expect(recordList[0].record.config_meta).toMatchObject({ source: '4', source_variable: 'SHOP_KEY_FILE' });
  await plane.config.commit({ records: { timeout: '1s' } });
  expect(timeout.value).toBe(1000);
  await plane.config.commit({ reset: ['timeout'] });
  expect(timeout.value).toBe(5000);

  const { records } = sockctl.createControlPlane();
  expect(() => records.int('a', { default: 1, env: 'SHOP_TIMEOUT' })).toThrow(/from SHOP_TIMEOUT must be a whole/);
  vi.stubEnv('SHOP_KEY', 'x');
  expect(() => records.string('a', { default: '', env: 'SHOP_KEY' })).toThrow(/both SHOP_KEY and SHOP_KEY_FILE/);
  vi.stubEnv('GONE_FILE', folder.at('gone'));
  expect(() => records.string('a', { default: '', env: 'GONE' })).toThrow(/GONE_FILE/);
});

test('a record with a variable and no default needs that variable', () => {
  const declare = (options) => sockctl.createControlPlane().records.string('shop.key', options);
  const required = { env: 'SHOP_KEY', secret: true, pattern: '.{4,}' };
  expect(() => declare({})).toThrow('shop.key: a record needs a default, or an env');
  expect(() => declare(required)).toThrow('SHOP_KEY or SHOP_KEY_FILE must give it a value');
  vi.stubEnv('SHOP_KEY', '');
  expect(() => declare({ env: 'SHOP_KEY' })).toThrow('must give it a value');
  vi.stubEnv('SHOP_KEY', 'abcd');
  expect(declare(required).value).toBe('abcd');
});

test('a start warns that a stored value overrides a variable, and shows neither', async () => {
  const stateDir = tempFolder().at('state');
  const start = () =>
    startPlane({ stateDir }, ({ records }) => ({ key: records.string('shop.key', { env: 'SHOP_KEY', secret: true }) }));
  vi.stubEnv('SHOP_KEY', 'first-key');
  const first = await start();
  await first.apply({ key: 'set-key' });
  await first.plane.close();
  expect(JSON.stringify(first.log)).not.toContain('overrides');

  vi.stubEnv('SHOP_KEY', 'rotated-key');
  const second = await start();
  expect(second.key.value).toBe('set-key');
  expect(JSON.stringify(second.log)).toContain('shop.key: a stored value overrides SHOP_KEY');
  expect(JSON.stringify(second.log)).not.toMatch(/(set|rotated)-key/);
});

test('a renamed record keeps its value and its history, and the former code sees later changes', async () => {
  const stateDir = tempFolder().at('state');
  const start = (name, more) =>
    startPlane({ stateDir }, ({ records }) => ({ size: records.int(name, { default: 1, ...more }) }));
  const first = await start('shop.old');
  await first.apply({ old: 2 });
  await first.apply({ old: 3 });
  await first.plane.close();

  const second = await start('shop.new', { renamedFrom: 'shop.old' });
  expect(second.size.value).toBe(3);
  expect((await second.call('admin_config_history', { record: 'new' })).result.versions).toHaveLength(2);
  expect((await second.plane.config.rollback()).changes).toEqual([{ name: 'shop.new', from: 3, to: 2 }]);
  await second.apply({ old: 4 });
  expect(second.plane.config.status().problems).toEqual([]);
  await second.plane.close();

  const third = await start('shop.old');
  expect([third.size.value, third.plane.config.status().problems]).toEqual([4, []]);
  await third.apply({ old: 5 });
  await third.plane.close();
  expect((await start('shop.new')).size.value).toBe(5);
});

test('an immediate hook runs now, and at each change', async () => {
  const { timeout, apply } = await startPlane({}, declare);
  const seen = [];
  timeout.onChange((ms) => seen.push(ms), { immediate: true });
  await apply({ timeout: '1s' });
  expect(seen).toEqual([30_000, 1000]);
});
