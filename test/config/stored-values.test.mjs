import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { fixture, tempFolder } from '../support/project.mjs';

// Never change the fixture: users have state like it. It holds the parts of format 2 that state-v2 lacks.
function openFixture(declareSize) {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('state'), { mode: 0o700 });
  fs.writeFileSync(folder.at('state/journal'), fs.readFileSync(fixture('state-v2-values/journal')), { mode: 0o600 });
  return startPlane({ folder, stateDir: folder.at('state') }, ({ records }) => ({
    origins: records.list('shop.origins', { default: [], items: { type: 'string' } }),
    weights: records.map('shop.weights', { default: {}, items: { type: 'integer' } }),
    timeout: records.duration('shop.timeout', { default: '30s' }),
    cache: records.bytes('shop.cache', { default: '1M' }),
    level: records.string('shop.log_level', { default: 'info' }),
    size: declareSize(records),
  }));
}

test('the values, host notes and drain of format 2 open whole', async () => {
  const { plane, origins, weights, timeout, cache, level, size } = await openFixture((records) =>
    records.int('shop.pool.size', { default: 10, renamedFrom: 'shop.connections' }),
  );
  expect([origins, weights, timeout, cache, level, size].map(({ value }) => value)).toEqual([
    ['a.test', 'b.test'],
    { a: 1, b: 3 },
    90 * 60_000,
    10_000_000,
    'debug',
    30,
  ]);
  expect(plane.config.status()).toMatchObject({
    version: 5,
    temporary: [{ name: 'shop.log_level', until: new Date(2798007189929).toISOString() }],
    problems: [],
  });
  expect(plane.hosts.isUp('a.test')).toBe(false);
  expect(plane.hosts.notes('a.test')).toEqual({ manual: { who: 'deploy', comment: 'new disks' } });
  expect([plane.drain.active, plane.drain.kept]).toEqual([true, true]);

  expect((await plane.config.rollback()).notes.join()).toContain(
    'already undone (version 4 was not confirmed in time)',
  );
  await plane.config.rollback(1);
  expect([level.value, size.value, plane.config.status().temporary]).toEqual(['warn', 20, undefined]);
});

test('code that still declares the former name finds the value that was set under the later one', async () => {
  const { plane, size } = await openFixture((records) => records.int('shop.connections', { default: 10 }));
  expect([size.value, plane.config.status().problems]).toEqual([30, []]);
});
