import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { startFleet } from '../support/fleet.mjs';
import { follow, project, recordsText } from '../support/follow.mjs';
import { shopRecords } from '../support/plane.mjs';
import { startDaemon } from '../support/processes.mjs';
import { has, tempFolder } from '../support/project.mjs';

const CAN_MOUNT = spawnSync('unshare', ['-m', 'mount', '-t', 'tmpfs', 'none', '/mnt']).status === 0;

async function followingDaemon(folder, config) {
  const daemon = await startDaemon({ follow: true, records_file: 'records.yaml', ...config }, { folder });
  const status = async () => (await daemon.call('get_server_status')).result.data;
  return {
    ...daemon,
    size: async () => (await daemon.values())['shop.pool.size'],
    kinds: async () => ((await status()).problem_details ?? []).map(({ kind }) => kind),
  };
}

function folderWith(records) {
  const folder = tempFolder();
  folder.write('records.yaml', recordsText(records));
  return folder;
}

test('a rename is taken, and a missing file changes nothing, even at a restart', async () => {
  const folder = folderWith({ 'pool.size': 20 });
  const daemon = await followingDaemon(folder);
  fs.renameSync(folder.write('next', recordsText({ 'pool.size': 30 })), folder.at('records.yaml'));
  await expect.poll(daemon.size).toBe(30);
  fs.renameSync(folder.at('records.yaml'), folder.at('away'));
  await expect.poll(daemon.kinds).toEqual(['source_refused']);
  await daemon.stop('SIGKILL');
  const again = await followingDaemon(folder);
  expect([await again.size(), await again.kinds()]).toEqual([30, ['source_refused']]);
  fs.renameSync(folder.at('away'), folder.at('records.yaml'));
  await expect.poll(again.kinds).toEqual([]);
});

test('a swap of ..data is one commit, and a failed apply or a missing template changes nothing', async () => {
  const folder = tempFolder();
  const mount = (size, template) =>
    project(folder.at('config'), {
      'records.yaml': recordsText({ 'pool.size': size }),
      ...(template && { 'site.liquid': `${template} {{ records["shop.pool.size"] }}` }),
    });
  mount(20, 'size');
  const apply = ['sh', '-c', 'cat "$0" >> applied; echo >> applied; ! grep -q 40 "$0"', '{file}'];
  const managed_files = { site: { path: 'site.conf', template: 'config/site.liquid', apply } };
  const daemon = await followingDaemon(folder, { records_file: 'config/records.yaml', managed_files });
  mount(30, 'pool');
  await expect.poll(daemon.size).toBe(30);
  for (const bad of [[40, 'pool'], [50]]) {
    mount(...bad);
    await expect.poll(daemon.kinds).toEqual(['source_refused']);
    expect(await daemon.size()).toBe(30);
    mount(30, 'pool');
    await expect.poll(daemon.kinds).toEqual([]);
  }
  expect(folder.read('applied')).toBe('size 20\npool 30\npool 40\npool 30\n');
});

test.for([
  ['between two lines', 'records.yaml', 'records:\n  motto: a\n', '  pool.size: 300\n'],
  ['within a value', 'records.yaml', 'records:\n  motto: a\n  pool.size: 3', '00\n'],
  ['within a template', 'site.liquid', 'pool\n', '{{ records["shop.pool.size"] }}\n'],
])('a write that pauses %s is not taken half done', async ([, name, first, rest]) => {
  const folder = tempFolder();
  folder.write('site.liquid', '{{ records["shop.pool.size"] }}');
  const managedFiles = { site: { path: folder.at('site.conf'), template: folder.at('site.liquid') } };
  const { plane } = await follow({ motto: 'a', 'pool.size': 20 }, { folder, managedFiles });
  folder.write(name, first);
  // The plane is in this process, so its second reading cannot come before the end of a shorter pause.
  const reload = plane.config.reload().catch((error) => error.message);
  await sleep(200);
  fs.appendFileSync(folder.at(name), rest);
  expect(await reload).toMatch(/changed while they were read/);
  await expect.poll(() => folder.read('site.conf')).toMatch(/^(300|pool\n20\n)$/);
  expect(plane.config.history().map(({ version }) => version)).not.toContain(3);
});

test('the file sets a read-only record at once, and a restart record at the next start', async () => {
  const { plane, folder, write, cores, port, problems } = await follow({});
  write({ cores: 8, port: 81 });
  await expect.poll(problems).toEqual(['restart_required shop.port']);
  expect([cores.value, port.value]).toEqual([8, 80]);
  await plane.close();
  const again = await follow({ port: 81 }, { folder });
  expect([again.cores.value, again.port.value, again.problems()]).toEqual([2, 81, []]);
});

test('a restart record that was declared with a refused file says so, and the next start mends it', async () => {
  const { plane, folder } = await follow({ port: 81 });
  await plane.close();
  const second = await follow({ port: 82, 'pool.size': 9000 }, { folder });
  expect(second.problems()).toContain('restart_required shop.port');
  await second.plane.close();
  const third = await follow(undefined, { folder });
  expect([third.port.value, third.problems()]).toEqual([81, [expect.stringMatching(/^source_refused/)]]);
});

test.for(['confirm', 'rollback'])('a change waits for a pending push, and is taken after its %s', async (end) => {
  const { plane, folder } = await follow({ 'pool.size': 20 });
  await plane.config.commit({ records: { motto: 'on trial' }, confirmWithin: 600 });
  await plane.close();
  const again = await follow({ 'pool.size': 30 }, { folder });
  expect([again.size.value, again.problems()]).toEqual([20, [expect.stringMatching(/^on_trial/)]]);
  await again.plane.config[end]();
  await expect.poll(() => [again.size.value, again.problems()]).toEqual([30, []]);
  expect(again.motto.value).toBe(end === 'confirm' ? 'on trial' : 'fresh');
});

test('a hook that fails undoes the whole file, and a reload tries it again', async () => {
  const { plane, write, size, motto, problems } = await follow({ 'pool.size': 20 });
  const stop = size.onChange((value) => (value === 30 ? Promise.reject(new Error('no room')) : undefined));
  write({ 'pool.size': 30, motto: 'b' });
  await expect.poll(problems).toEqual([expect.stringMatching(/^source_refused/)]);
  expect([size.value, motto.value]).toEqual([20, 'fresh']);
  stop();
  await plane.config.reload();
  expect([size.value, motto.value, problems()]).toEqual([30, 'b', []]);
});

test.skipIf(!CAN_MOUNT)(
  'a full disk runs no hook again and again, and the change comes once there is room',
  async () => {
    const folder = tempFolder();
    fs.mkdirSync(folder.at('state'));
    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=256k,mode=700', 'none', folder.at('state')]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', folder.at('state')]));
    const { plane, write, motto, problems } = await follow({}, { folder, declare: shopRecords });
    const seen = [];
    motto.onChange((value) => void seen.push(value.length));
    expect(() => folder.write('state/fill', Buffer.alloc(300_000))).toThrow(/ENOSPC/);
    write({ motto: 'x'.repeat(8000) });
    await expect.poll(problems).toContainEqual(expect.stringMatching(/^source_refused/));
    await expect(plane.config.reload()).rejects.toThrow(/ENOSPC|space/);
    fs.rmSync(folder.at('state/fill'));
    await expect.poll(problems).toEqual([]);
    expect(seen).toEqual([8000]);
  },
);

test('values cannot come from both a followed file and a fleet', async () => {
  await expect(follow({}, { fleet: {} })).rejects.toThrow(/values have one source/);
});

test.skipIf(!has('etcd'))('a member takes its values from the fleet, and follows its templates', async () => {
  const folder = tempFolder();
  const template = folder.write('site.liquid', 'size {{ records["shop.size"] }}');
  const managedFiles = { site: { path: folder.at('site.conf'), template } };
  const { fleet, states } = await startFleet(1, { folder, follow: true, managedFiles });
  await fleet.push({ records: { 'shop.size': 20 } });
  folder.write('site.liquid', 'pool {{ records["shop.size"] }}');
  await expect.poll(() => folder.read('site.conf')).toBe('pool 20');
  await expect.poll(states).toEqual(['a in_sync 1']);
});
