import fs from 'node:fs';
import { expect, test } from 'vitest';
import { follow } from '../support/follow.mjs';
import { shopRecords } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';

test('a change is one version, leaves a local change alone, and a name that is dropped goes back', async () => {
  const { plane, write, size, motto, ratio, problems } = await follow({
    'pool.size': 20,
    motto: 'a',
    sample_ratio: 0.1,
  });
  await plane.config.commit({ records: { motto: 'local' } });
  expect(problems()).toEqual(['drift shop.motto']);
  write({ 'pool.size': 30, motto: 'a' });
  await expect.poll(() => plane.config.status().version).toBe(3);
  expect([size.value, motto.value, ratio.value]).toEqual([30, 'local', 0.5]);
  await plane.config.reload();
  expect([motto.value, problems()]).toEqual(['a', []]);
  write('records: {}');
  await expect.poll(() => [size.value, motto.value]).toEqual([10, 'fresh']);
});

test('a name that was dropped while the service was stopped is at its default from the first moment', async () => {
  const { plane, folder } = await follow({ 'pool.size': 20, port: 81, motto: 'a' });
  await plane.config.commit({ records: { motto: 'local' } });
  await plane.close();
  const declare = (one) => ({ first: Object.values(shopRecords(one)).map(({ value }) => value) });
  const { first, problems } = await follow({ motto: 'a' }, { folder, declare });
  expect(first).toEqual([10, 0.5, true, 'local', 'first-secret', 80, 2]);
  expect(problems()).toEqual(['drift shop.motto']);
});

test.for([
  ['a bad value', 'records:\n  motto: b\n  pool.size: 9000\n', /records\.yaml:3:\d+: shop\.pool\.size/],
  ['a typo in a name', 'records:\n  motto: b\n  pool.szie: 30\n', /records\.yaml:3:\d+: pool\.szie.*shop\.pool\.size/],
  ['nothing', '# soon\n', /it is empty/],
  ['a cut-off file', 'records:\n', /it is empty/],
  ['no YAML', 'records: [', /records\.yaml:1/],
])('%s changes nothing, here or after a restart, and fails a first start', async ([, text, message]) => {
  const { plane, folder, write, details, size, motto } = await follow({ 'pool.size': 20, motto: 'a' });
  write(text);
  const refused = [expect.objectContaining({ kind: 'source_refused', message: expect.stringMatching(message) })];
  await expect.poll(details).toEqual(refused);
  expect([size.value, motto.value]).toEqual([20, 'a']);
  await plane.close();
  const again = await follow(undefined, { folder });
  expect([again.size.value, again.motto.value, again.details()]).toEqual([20, 'a', refused]);
  if (!text.includes('szie')) await expect(follow(text)).rejects.toThrow(message);
});

test('a bad file that was written while the service was stopped leaves it on the stored state', async () => {
  const { plane, folder } = await follow({ 'pool.size': 20, motto: 'a' });
  await plane.close();
  const { size, motto, problems, write } = await follow({ 'pool.size': 9000, motto: 'b' }, { folder });
  expect([size.value, motto.value, problems()]).toEqual([20, 'a', [`source_refused ${folder.at('records.yaml')}`]]);
  write({ 'pool.size': 30, motto: 'b' });
  await expect.poll(() => [size.value, motto.value, problems()]).toEqual([30, 'b', []]);
});

test('an older build skips what it does not declare, and a newer one takes it', async () => {
  const { plane, folder, size, problems } = await follow({ 'pool.size': 20, retries: 3 });
  expect([size.value, problems()]).toEqual([20, ['unknown_record retries']]);
  await plane.close();
  const declare = (one) => ({ ...shopRecords(one), retries: one.records.int('shop.retries', { default: 1 }) });
  const newer = await follow(undefined, { folder, declare });
  expect([newer.retries.value, newer.problems()]).toEqual([3, []]);
});

test('a change to a temporary value becomes the one that it returns to', async () => {
  const { plane, write, size, motto } = await follow({ 'pool.size': 20 });
  await plane.config.commit({ records: { 'pool.size': 99 }, forSeconds: 600 });
  write({ 'pool.size': 30, motto: 'b' });
  await expect.poll(() => motto.value).toBe('b');
  expect(size.value).toBe(99);
  await plane.config.commit({ records: { 'pool.size': 98 }, forSeconds: 0.01 });
  await expect.poll(() => size.value).toBe(30);
});

test('a hold keeps a value out through a restart, and its release takes it', async () => {
  const { plane, folder, write, size, motto, problems } = await follow({ 'pool.size': 20 });
  await plane.config.commit({ records: { 'pool.size': 5 }, hold: true, comment: 'the database is down' });
  write({ 'pool.size': 30, motto: 'b' });
  await expect.poll(problems).toEqual(['held shop.pool.size']);
  expect([size.value, motto.value]).toEqual([5, 'b']);
  await plane.close();
  const again = await follow(undefined, { folder });
  expect([again.size.value, again.problems()]).toEqual([5, ['held shop.pool.size']]);
  await again.plane.config.release({ names: ['pool.size'] });
  expect([again.size.value, again.problems()]).toEqual([30, []]);
});

test('a template changes with the values that it needs, and a bad one leaves the last in use', async () => {
  const folder = tempFolder();
  folder.write('site.liquid', 'size {{ records["shop.pool.size"] }}');
  const managedFiles = { site: { path: folder.at('site.conf'), template: folder.at('site.liquid') } };
  const { plane, write, problems } = await follow({ 'pool.size': 20 }, { folder, managedFiles });
  folder.write('site.liquid', 'pool {{ records["shop.pool.size"] }}');
  write({ 'pool.size': 30 });
  await expect.poll(() => folder.read('site.conf')).toBe('pool 30');
  folder.write('site.liquid', '{{ records["shop.nothing"] }}');
  await expect.poll(problems).toEqual([expect.stringMatching(/^source_refused/)]);
  await plane.close();
  fs.rmSync(folder.at('site.conf'));
  const again = await follow(undefined, { folder, managedFiles });
  expect([folder.read('site.conf'), again.problems()]).toEqual(['pool 30', [expect.stringMatching(/^source_refused/)]]);
});
