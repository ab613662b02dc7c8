// What a followed file means when its names are wrong, or when the build that reads it changes.
import { expect, test } from 'vitest';
import { follow } from '../support/follow.mjs';
import { shopRecords } from '../support/plane.mjs';

const withMore = (more) => (plane) => ({ ...shopRecords(plane), ...more(plane.records) });
const collections = withMore((records) => ({
  limits: records.map('shop.limits', { items: { type: 'integer' }, default: {} }),
  peers: records.list('shop.peers', { items: { type: 'string' }, default: [] }),
  host: records.string('shop.db.host', { default: 'localhost' }),
}));
const GOOD = { db: { host: 'a' }, pool: { size: 20 }, limits: { customer: 5 }, peers: ['x'] };
const { pool, limits, ...REST } = GOOD;

test.for([
  ['a typo in the name of a map', { ...REST, pool, limtis: limits }, 'shop.limits'],
  ['a line that has left its group', { ...REST, limits, pool: null, size: 20 }, 'shop.pool.size'],
  ['a line that has fallen into another group', { ...REST, limits, db: { host: 'a', size: 20 } }, 'shop.pool.size'],
  ['a group that has fallen into another', { ...REST, limits, db: { host: 'a', pool } }, 'shop.pool.size'],
  ['a group under a record', { ...REST, limits, pool: { size: { read: { most: 20 } } } }, 'shop.pool.size'],
])('%s resets nothing', async ([, records, meant]) => {
  const { plane, write, size, limits: map } = await follow(GOOD, { declare: collections });
  write(records);
  await expect(plane.config.reload()).rejects.toThrow(meant);
  expect([size.value, map.value]).toEqual([20, limits]);
});

test('a new name that only shares a group or a last word with a dropped one is no typo', async () => {
  const { plane, write, size, problems } = await follow({ 'pool.size': 20 });
  write({ 'pool.idle': 3, 'cache.size': 4 });
  await plane.config.reload();
  expect([size.value, problems()]).toEqual([10, ['unknown_record pool.idle', 'unknown_record cache.size']]);
});

test('a map and a list are compared whole, and an older build keeps them for the newer', async () => {
  const { plane, folder, write, peers, limits: map } = await follow(GOOD, { declare: collections });
  await plane.config.add('peers', 'local');
  write({ ...GOOD, limits: { other: 6 } });
  await expect.poll(() => map.value).toEqual({ other: 6 });
  expect(peers.value).toEqual(['x', 'local']);
  await plane.close();
  await (await follow({ ...GOOD, limits: { other: 7 } }, { folder })).plane.close();
  const newer = await follow(undefined, { folder, declare: collections });
  expect([newer.limits.value, newer.problems()]).toEqual([{ other: 7 }, ['drift shop.peers']]);
});

test('a value that equalled the default stays when a later build has another default', async () => {
  const withDefault = (value) => withMore((records) => ({ retries: records.int('shop.retries', { default: value }) }));
  const { plane, folder } = await follow({ retries: 3 }, { declare: withDefault(3) });
  await plane.close();
  const { retries, problems } = await follow(undefined, { folder, declare: withDefault(5) });
  expect([retries.value, problems()]).toEqual([3, []]);
});

const older = withMore((records) => ({ tries: records.int('shop.tries', { default: 1 }) }));
const newer = withMore((records) => ({
  tries: records.int('shop.attempts', { default: 1, renamedFrom: 'shop.tries' }),
}));

test.for([
  ['former', { tries: 3 }],
  ['later', { attempts: 3 }],
])('a record that the file gives by its %s name survives going back and forth', async ([, records]) => {
  const { plane, folder } = await follow(records, { declare: newer });
  await plane.close();
  for (const declare of [older, older, newer, older]) {
    const started = await follow(undefined, { folder, declare });
    expect([started.tries.value, started.problems().join()]).toEqual([3, expect.not.stringMatching(/drift|refused/)]);
    await started.plane.close();
  }
  expect((await follow({}, { folder, declare: older })).tries.value).toBe(1);
});

test('a rename is no change to the file, so a local change stays', async () => {
  const { plane, folder } = await follow({ tries: 3 }, { declare: older });
  await plane.config.commit({ records: { tries: 9 } });
  await plane.close();
  const { tries, problems } = await follow({ attempts: 3 }, { folder, declare: newer });
  expect([tries.value, problems()]).toEqual([9, ['drift shop.attempts']]);
});
