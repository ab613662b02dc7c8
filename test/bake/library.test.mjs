import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

/** A plane whose check `database` fails above a pool of 100. */
async function startShop(options) {
  const service = await startPlane(options, shopRecords);
  const { plane, size } = service;
  plane.health.check('database', () => size.value <= 100 || new Error('too many connections'));
  const bake = (value, bakeSeconds) => plane.config.commit({ records: { 'pool.size': value }, bakeSeconds });
  const ended = () => expect.poll(() => plane.config.status().bake).toBeUndefined();
  return { ...service, bake, ended, latest: () => plane.config.history(1)[0] };
}

test('a change that does no harm is kept, and one that fails a check is undone', async () => {
  const { bake, ended, size, latest, plane } = await startShop();
  expect(await bake(50, 0.1)).toMatchObject({ version: 1, confirmBy: undefined, bake: { version: 1 } });
  await ended();
  await bake(400, 600);
  await expect(bake(20)).rejects.toThrow('Version 2 is baking');
  await ended();
  expect([size.value, plane.config.status().problems]).toEqual([50, []]);
  expect(latest()).toMatchObject({
    undoes: 2,
    comment: expect.stringContaining('database failed: too many connections'),
  });
});

test('a check that failed before gives no verdict', async () => {
  const { bake, ended, size } = await startShop();
  await bake(400);
  expect((await bake(300, 0.1)).notes).toEqual([
    expect.stringContaining('database failed before'),
    expect.stringContaining('no health check to judge by'),
  ]);
  await ended();
  expect(size.value).toBe(300);
});

test('a stall undoes it, and so does a close', async () => {
  const folder = tempFolder();
  const options = { folder, stateDir: folder.at('state'), limits: { unresponsiveMs: 1000 } };
  const { bake, ended, size, latest, plane } = await startShop(options);
  await bake(50, 600);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200);
  await ended();
  expect([size.value, latest().comment]).toEqual([10, expect.stringContaining('The main thread stalled')]);
  await bake(60, 600);
  await plane.close();
  expect([size.value, latest().comment]).toEqual([10, expect.stringContaining('The service was closed')]);
});
