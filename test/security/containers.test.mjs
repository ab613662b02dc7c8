import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { run, start, startDaemon, writeConfig } from '../support/processes.mjs';
import { BIN, IS_ROOT, ROOT, sockctl, tempFolder } from '../support/project.mjs';

function emptyDir() {
  const folder = tempFolder();
  fs.chmodSync(folder.root, 0o777);
  return folder;
}

test.each(MODES)('a trusted volume serves, is mounted again, and gets a removed socket back: %o', async (mode) => {
  const folder = emptyDir();
  const options = { ...mode, folder, stateDir: folder.at('state'), trustedFolders: [folder.root] };
  const first = await startPlane(options, shopRecords);
  await first.apply({ 'pool.size': 20 });
  await first.plane.close();
  spawnSync('chmod', ['-R', 'g+rw', folder.root]);
  const second = await startPlane(options, shopRecords);
  expect(second.size.value).toBe(20);
  for (const name of ['admin.sock', 'admin.lock']) fs.rmSync(folder.at(name));
  await expect.poll(() => folder.exists('admin.sock'), { timeout: 10_000 }).toBe(true);
  expect((await second.apply({ 'pool.size': 30 })).error).toBeUndefined();
});

test('each refusal names the cure, and one plane does not trust for another', async () => {
  const folder = emptyDir();
  await startPlane({ folder, trustedFolders: [folder.root] });
  const cure = `add ${folder.root} to trustedFolders (trusted_folders`;
  for (const option of ['socket', 'lockFile', 'stateDir'])
    await expect(startPlane({ [option]: folder.at(option) })).rejects.toThrow(cure);
  fs.chmodSync(folder.root, 0o1777);
  await expect(startPlane({ stateDir: folder.root })).rejects.toThrow(cure);
  expect(() => sockctl.createControlPlane({ trustedFolders: '/run' })).toThrow('must be a list of paths');
});

test('trust covers neither what is above or beside a folder, nor where a link leads out to', async () => {
  const [folder, other] = [emptyDir(), emptyDir()];
  const refused = (stateDir, trusted, by) =>
    expect(startPlane({ stateDir, trustedFolders: [trusted] })).rejects.toThrow(`by way of ${by}:`);
  await refused(folder.at('state'), folder.at('state'), folder.root);
  await refused(folder.at('state'), folder.root.slice(0, -1), folder.root);
  fs.symlinkSync(other.root, folder.at('out'));
  await refused(folder.at('out/state'), folder.root, other.root);
  const link = tempFolder().at('volume');
  fs.symlinkSync(other.root, link);
  await startPlane({ stateDir: `${link}/state`, trustedFolders: [link] });
});

const CAN_UNSHARE = IS_ROOT && spawnSync('unshare', ['-pfm', 'setpriv', '--version']).status === 0;

describe.skipIf(!CAN_UNSHARE)('in namespaces', () => {
  const AS_INIT = ['unshare', '-pf', '--kill-child', process.execPath];
  const childrenOf = (pid) => spawnSync('pgrep', ['-P', pid], { encoding: 'utf8' }).stdout.split('\n').filter(Boolean);
  const signal = ({ child }, name) => process.kill(Number(childrenOf(child.pid)[0]), name);

  test('as PID 1 the daemon runs commands, leaves no zombie, and stops cleanly', async () => {
    const managed_files = { motd: { path: 'motd', check: ['true'], apply: ['true'] } };
    const daemon = await startDaemon({ managed_files }, { launcher: AS_INIT });
    expect((await daemon.call('get_server_status')).result.data.pid).toBe('1');
    expect((await daemon.apply({}, { files: { motd: 'hello' } })).error).toBeUndefined();
    await expect.poll(() => childrenOf(childrenOf(daemon.child.pid)[0]), { timeout: 5000 }).toEqual([]);
    signal(daemon, 'SIGTERM');
    expect((await daemon.ended).code).toBe(0);
    expect(daemon.folder.exists('admin.sock')).toBe(false);
  });

  test('as PID 1 a signal ends a start that hangs', async () => {
    const folder = tempFolder();
    folder.write('hang.mjs', "export default () => new Promise(() => setInterval(() => console.log('hung'), 50));");
    const daemon = start([...AS_INIT, BIN, 'serve', '--config', writeConfig(folder, { plugins: ['hang.mjs'] })]);
    await expect.poll(() => daemon.output.stdout, { timeout: 10_000 }).toContain('hung');
    signal(daemon, 'SIGTERM');
    expect((await daemon.ended).code).toBe(143);
  });

  test('as PID 1 a second signal ends a stop that hangs', async () => {
    const folder = tempFolder();
    folder.write(
      'hang.mjs',
      "export default (plane) => plane.method('hang', {}, () => new Promise(() => console.log('hung')));",
    );
    const daemon = await startDaemon({ plugins: ['hang.mjs'] }, { folder, launcher: AS_INIT });
    daemon.call('hang').catch(() => {});
    await expect.poll(() => daemon.output.stdout, { timeout: 10_000 }).toContain('hung');
    const [init] = childrenOf(daemon.child.pid);
    const again = setInterval(() => spawnSync('kill', ['-INT', init]), 200);
    onTestFinished(() => clearInterval(again));
    expect((await daemon.ended).code).toBe(130);
  });

  test('unnamed users take turns on an fsGroup volume, under a read-only root', async () => {
    const [folder, app] = [tempFolder(), tempFolder()];
    const mounts =
      'mount --bind "$0" "$1" && mount --bind "$2" "$2" && mount -o remount,bind,ro / && shift 2 && exec "$@"';
    const bin = app.at('dist/sockctl.js');
    const as = (uid) => [
      ...['unshare', '-m', 'sh', '-c', mounts, ROOT, app.root, folder.root],
      ...['setpriv', `--reuid=${uid}`, '--regid=54000', '--clear-groups', 'env', '-u', 'HOME', process.execPath, bin],
    ];
    const config = writeConfig(folder, { plugins: [], trusted_folders: ['.'], audit_file: 'audit.log' });
    for (const [uid, found] of [
      [54321, 10],
      [54322, 21],
    ]) {
      // What the kubelet does at each mount.
      spawnSync('sh', ['-c', 'chgrp -R 54000 . && chmod -R g+rwX . && chmod g+s .'], { cwd: folder.root });
      const daemon = start([...as(uid), 'serve', '--config', config]);
      const cli = (...args) => run([...as(uid), '--socket', folder.at('admin.sock'), ...args]);
      await expect.poll(() => daemon.output.stderr, { timeout: 10_000 }).toContain('Listening');
      expect((await cli('config', 'get', 'shop.pool.size')).stdout).toContain(`: ${found}`);
      expect(await cli('config', 'set', 'shop.pool.size', String(uid % 100))).toMatchObject({ code: 0 });
      expect((await daemon.stop()).code).toBe(0);
    }
  });
});
