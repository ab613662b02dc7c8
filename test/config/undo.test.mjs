import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, test } from 'vitest';
import { gate, shopRecords, startPlane } from '../support/plane.mjs';
import { onTestFinished, tempFolder } from '../support/project.mjs';
import { codesOf } from '../support/wire.mjs';

test('a hook that ends late is shown until then, and is brought to the latest value', async () => {
  const { apply, plane, size } = await startPlane({ limits: { handlerTimeoutMs: 300 } }, shopRecords);
  const release = gate();
  const inUse = [];
  size.onChange(async (value) => {
    if (value === 50) await release.passed;
    inUse.push(value);
  });
  expect((await apply({ 'pool.size': 50 })).error.code).toBe(9);
  expect((await apply({ 'pool.size': 20 })).result.version).toBe(1);
  expect(plane.config.status().problems).toEqual([
    expect.stringMatching(/^shop\.pool\.size: onChange .*still running/),
  ]);
  release.open();
  await expect.poll(() => plane.config.status().problems).toEqual([]);
  expect([inUse, size.value]).toEqual([[20, 50, 20], 20]);
});

test('a command whose caller ran out of time is killed and undone', async () => {
  const folder = tempFolder();
  folder.write('site.conf', 'old');
  const apply = ['sh', '-c', 'cp site.conf loaded; grep -q old loaded || sleep 60'];
  const managedFiles = { site: { path: folder.at('site.conf'), cwd: folder.root, apply } };
  const { call, plane } = await startPlane({ folder, managedFiles, limits: { handlerTimeoutMs: 500 } });
  expect(codesOf(await call('admin_config_apply', { files: { site: 'new' } }))).toEqual([7010]);
  expect(await plane.config.drift()).toEqual([]);
  expect([folder.read('site.conf'), folder.read('loaded'), plane.config.status().problems]).toEqual(['old', 'old', []]);
});

test('nothing can refuse going back at a deadline, and what failed is tried again', async () => {
  const folder = tempFolder();
  folder.write('site.conf', 'old');
  const unlessDead = (script) => ['sh', '-c', `test ! -e dead && ${script}`];
  const site = {
    path: folder.at('site.conf'),
    cwd: folder.root,
    check: unlessDead('true'),
    apply: unlessDead('cp site.conf loaded'),
  };
  const { apply, plane, size } = await startPlane({ folder, managedFiles: { site } }, shopRecords);
  size.onChange((value) => {
    if (value === 20) return;
    if (folder.exists('dead')) throw new Error('it is dead');
  });
  plane.records.rule((next) => (next(size) < size.value ? 'It cannot shrink.' : undefined));
  await apply({ 'pool.size': 20 }, { files: { site: 'bad' }, confirm_within: 0.5 });
  folder.write('dead', '');
  await expect.poll(() => plane.config.status().version).toBe(2);
  expect([size.value, folder.read('site.conf'), folder.read('loaded')]).toEqual([10, 'old', 'bad']);
  expect(plane.config.status()).toMatchObject({
    confirmBy: undefined,
    problems: [expect.stringContaining('it is dead'), expect.stringMatching(/undoing version 1.*apply failed/)],
  });
  fs.rmSync(folder.at('dead'));
  await expect.poll(() => plane.config.status().problems).toEqual([]);
  expect(folder.read('loaded')).toBe('old');
});

test('a script that comes late does no harm', async () => {
  const { apply, call, plane, size } = await startPlane({}, shopRecords);
  await apply({ 'pool.size': 20 }, { confirm_within: 0.05 });
  await expect.poll(() => plane.config.status().version).toBe(2);
  expect((await call('admin_config_rollback')).result).toMatchObject({
    version: 2,
    changes: [],
    notes: [expect.stringContaining('already undone')],
  });
  await apply({ 'pool.size': 30 }, { confirm_within: 600 });
  expect(codesOf(await call('admin_config_confirm', { version: 1 }))).toEqual([7001]);
  expect(codesOf(await call('admin_config_rollback', { if_version: 1 }))).toEqual([7001]);
  expect((await call('admin_config_confirm', { version: 3 })).result).toBe('success');
  await call('admin_config_rollback', { version: 1, if_version: 3 });
  expect(size.value).toBe(20);
});

test("a host's own method wins over a built-in of its name", async () => {
  const { call } = await startPlane({}, (plane) => plane.method('admin_config_diff', {}, () => 'mine'));
  expect((await call('admin_config_diff')).result).toBe('mine');
});

test('a hook that failed in a listen that was refused is tried again after the next', async () => {
  const folder = tempFolder();
  const options = { folder, stateDir: folder.at('state') };
  const first = await startPlane(options);
  await first.plane.drain.start({ keep: true });
  await first.plane.close();
  const other = net.createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void other.close());
  await once(other, 'listening');

  let plane;
  let isBroken = true;
  const listeners = [{ dialect: 'traffic-server', port: other.address().port }];
  const starting = startPlane({ ...options, listeners }, (made) => {
    plane = made;
    plane.drain.onChange(() => isBroken && new Error('not yet'));
  });
  await expect(starting).rejects.toThrow(/in use|EADDRINUSE/);
  expect(plane.config.status().problems).toEqual([expect.stringContaining('not yet')]);
  isBroken = false;
  await once(other.close(), 'close');
  await plane.listen();
  await expect.poll(() => plane.config.status().problems).toEqual([]);
});
