import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { clockForProcesses } from '../support/clock.mjs';
import { startDaemon } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

const CAN_MOUNT = spawnSync('unshare', ['-m', 'mount', '-t', 'tmpfs', 'none', '/mnt']).status === 0;

/** A folder with a small file system in `small`, which the test can fill. */
function folderWithSmallDisk() {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('small'));
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=256k,mode=700', 'none', folder.at('small')]);
  onTestFinished(() => void execFileSync('umount', ['--lazy', folder.at('small')]));
  return {
    ...folder,
    fill: () => expect(() => folder.write('small/fill', Buffer.alloc(300_000))).toThrow(/ENOSPC/),
    makeRoom: () => fs.rmSync(folder.at('small/fill')),
  };
}

const problemsOf = async (daemon) => (await daemon.call('get_server_status')).result.data.problems;

test.skipIf(!CAN_MOUNT).for([
  ['shop.motto', 'small/state', 'small/app.conf'],
  ['shop.api_key', 'small/state', 'small/app.conf'],
  ['shop.motto', 'small/state', 'app.conf'],
  ['shop.motto', 'state', 'small/app.conf'],
])('an undo of %s at a start with a full disk is whole in the end (%s, %s)', async ([record, state_dir, path]) => {
  const folder = folderWithSmallDisk();
  folder.write('app.liquid', `{{ records["${record}"] | quote }}`);
  // While the disk is full, the program takes nothing.
  const apply = ['sh', '-c', 'test ! -e small/fill && cp "$0" loaded', '{file}'];
  const config = { state_dir, managed_files: { main: { path, template: 'app.liquid', apply } } };
  const first = await startDaemon(config, { folder });
  const good = folder.read('loaded');
  // So long that its undo does not fit into the journal's last block.
  await first.apply({ [record]: 'bad'.repeat(2000) }, { confirm_within: 600 });
  await first.stop();
  await first.cli(['config', 'rollback', '--state-dir', state_dir]);
  folder.fill();
  const second = await startDaemon(config, { folder });
  expect(await problemsOf(second)).not.toEqual([]);
  await second.stop('SIGKILL');
  const third = await startDaemon(config, { folder });
  folder.makeRoom();
  await expect.poll(() => folder.read('loaded')).toBe(good);
  await expect.poll(() => problemsOf(third)).toEqual([]);
  expect([folder.read(path), (await third.values())['shop.motto']]).toEqual([good, 'fresh']);
});

test.skipIf(!CAN_MOUNT)('a change to another file of the program does not pass for a failed undo', async () => {
  const folder = folderWithSmallDisk();
  const clock = clockForProcesses();
  const daemon = await startDaemon(
    {
      programs: { app: { apply: ['cp', 'small/one', 'loaded'] } },
      managed_files: { one: { program: 'app', path: 'small/one' }, two: { program: 'app', path: 'two' } },
    },
    { folder, env: clock.env },
  );
  const push = (files, more) => daemon.call('admin_config_apply', { files, ...more });
  await push({ one: 'good' });
  clock.hold();
  await push({ one: 'bad' }, { confirm_within: 0.2 });
  folder.fill();
  clock.advance(0.25);
  await expect.poll(() => problemsOf(daemon)).toEqual([expect.stringContaining('undoing version 2')]);
  folder.makeRoom();
  await push({ two: 'other' });
  await expect.poll(() => problemsOf(daemon)).toEqual([]);
  expect([folder.read('small/one'), folder.read('loaded')]).toEqual(['good', 'good']);
});
