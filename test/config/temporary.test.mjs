import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { holdClock } from '../support/clock.mjs';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

const start = (stateDir, more = () => {}) =>
  startPlane({ stateDir }, (plane) => {
    const records = shopRecords(plane);
    more(plane, records);
    return { ...records, declaredWith: records.size.value, config: plane.config };
  });
/** The time that is shown follows the wall clock, which goes on while the monotonic one is held. */
const near = (time) => expect.toSatisfy((shown) => Math.abs(Date.parse(shown) - Date.parse(time)) < 60_000);
const setFor = (config, size, forSeconds) => config.commit({ records: { 'pool.size': size }, forSeconds });

test('a temporary value goes back to the first value that it replaced, and holds up no other change', async () => {
  const clock = holdClock();
  const { config, size, motto, plane } = await start();
  await setFor(config, 20, 600);
  const { until } = await setFor(config, 30, 0.3);
  expect(config.status().temporary).toEqual([{ name: 'shop.pool.size', until: near(until) }]);
  await config.commit({ records: { motto: 'other' } });
  expect(size.value).toBe(30);
  clock.advance(0.3);
  await expect.poll(() => config.status().temporary).toBeUndefined();
  expect([size.value, motto.value, plane.records.describe('pool.size').isSet]).toEqual([10, 'other', false]);
});

test('a write that names the record cancels its end and says so, and a rollback brings the end back', async () => {
  const { config } = await start();
  const { until } = await setFor(config, 20, 600);
  expect((await config.commit({ records: { 'pool.size': 20, motto: 'x' } })).notes[0]).toMatch(/now will not/);
  expect(config.status().temporary).toBeUndefined();
  await config.rollback();
  expect(config.status().temporary).toEqual([{ name: 'shop.pool.size', until }]);
  await config.rollback(0);
  expect(config.status().temporary).toBeUndefined();
});

test('an end outlasts a restart, and one that passed meanwhile is in effect before the service reads the value', async () => {
  const clock = holdClock();
  const stateDir = tempFolder().at('state');
  const first = await start(stateDir);
  await first.config.commit({ records: { 'pool.size': 5 } });
  await first.config.commit({ records: { motto: 'brief' }, forSeconds: 600 });
  await setFor(first.config, 20, 0.2);
  await first.plane.close();
  clock.advance(0.25);
  const second = await start(stateDir);
  expect([second.declaredWith, second.size.value, second.motto.value]).toEqual([5, 5, 'brief']);
  expect(second.config.status().temporary).toMatchObject([{ name: 'shop.motto' }]);
});

test('an end waits for a confirmation, and one that is refused is shown and tried again', async () => {
  const clock = holdClock();
  let isRefusing = false;
  const { config, size } = await start(undefined, ({ records }) =>
    records.rule(() => (isRefusing ? 'Not now.' : undefined)),
  );
  await setFor(config, 20, 0.2);
  await config.commit({ records: { motto: 'x' }, confirmWithin: 600 });
  clock.advance(0.25);
  // Time for an end that does not wait to show itself. A slow machine can only hide that.
  await sleep(600);
  expect(size.value).toBe(20);
  isRefusing = true;
  await config.confirm();
  await expect.poll(() => config.status().problems).toEqual([expect.stringMatching(/Not now/)]);
  isRefusing = false;
  await expect.poll(() => [size.value, config.status().problems]).toEqual([10, []]);
});

test('an end that is refused at start-up leaves the service on the value that lookups show', async () => {
  const clock = holdClock();
  const stateDir = tempFolder().at('state');
  const first = await start(stateDir);
  await setFor(first.config, 20, 0.2);
  await first.plane.close();
  clock.advance(0.25);
  const { size, config } = await start(stateDir, ({ records }, own) =>
    records.rule((next) => (next(own.size) < 20 ? 'Too few.' : undefined)),
  );
  expect([size.value, config.export()['shop.pool.size']]).toEqual([20, 20]);
  expect(config.status().problems).toEqual([expect.stringMatching(/Too few/)]);
});

test('a confirm after a push that changed nothing succeeds, and a masked secret that stays at its default is named', async () => {
  const { config } = await start();
  const { notes } = await config.commit({ records: { api_key: '********' }, confirmWithin: 60 });
  expect(notes).toEqual([expect.stringMatching(/^shop\.api_key .* stays at its default/)]);
  await expect(config.confirm()).resolves.toBeUndefined();
});

test.each(['its deadline', 'a rollback'])(
  'a trial that names a temporary value leaves its end, when %s undoes it',
  async (how) => {
    const { config } = await start();
    const { until } = await setFor(config, 20, 600);
    const confirmWithin = how === 'a rollback' ? 600 : 0.05;
    expect(await config.commit({ records: { 'pool.size': 20 }, confirmWithin })).toMatchObject({
      version: 2,
      changes: [],
    });
    if (how === 'a rollback') await config.rollback();
    await expect.poll(() => config.status().temporary).toEqual([{ name: 'shop.pool.size', until: near(until) }]);
  },
);

test('the undo of a trial pins a value to its default again', async () => {
  const { config, plane } = await start();
  for (const size of [20, 10]) await config.commit({ records: { 'pool.size': size } });
  await config.commit({ records: { motto: 'x' }, reset: ['pool.size'], confirmWithin: 0.05 });
  await expect.poll(() => config.status().confirmBy).toBeUndefined();
  expect(plane.records.describe('pool.size').isSet).toBe(true);
});
