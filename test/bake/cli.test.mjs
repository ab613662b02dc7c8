import net from 'node:net';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { bakery } from '../support/bake.mjs';
import { run, startDaemon } from '../support/processes.mjs';
import { BIN, fixture, ROOT } from '../support/project.mjs';

const undoneBy = (cause) => ({ code: 2, stderr: expect.stringContaining(cause) });

async function onTerminal({ folder }, line) {
  const command = `'${process.execPath}' '${BIN}' --socket admin.sock ${line}`;
  return (await run(['script', '-qec', command, '/dev/null'], { cwd: folder.root, env: { TERM: 'xterm' } })).stdout;
}

test('each command waits for its bake, and the history says that it was kept', async () => {
  const shop = bakery({ recordsFile: 'records.yaml' });
  shop.write({});
  await shop.start();
  shop.write({ size: 14 });
  shop.folder.write('push.yaml', 'records: { size: 12 }');
  const lines = [
    'set size 11',
    'apply push.yaml',
    'edit',
    'reload',
    'rollback',
    'add tags a',
    'remove tags a',
    'revert 7',
    'reset size',
  ];
  for (const [at, line] of lines.entries()) {
    const ended = await shop.sockctl(`config ${line} --bake 50ms`, { VISUAL: 'sed -i s/12/13/' }).ended;
    expect(ended, line).toMatchObject({ code: 0, stdout: expect.stringContaining(`Version ${at + 1} is kept.`) });
    expect(await shop.latest()).toMatchObject({ version: at + 1, baked: true });
  }
  expect((await shop.sockctl('config set port 81 --bake 50ms').ended).stderr).toContain('waits for a restart');
  expect((await shop.sockctl('config rollback --state-dir state --bake 1s').ended).code).toBe(64);
  expect(await onTerminal(shop, 'config set size 30 --bake 1s')).toMatch(/% Baking version 11.*is kept/s);
});

test('a failed check undoes it and is named, with secrets masked, and a hold or a time does not stop that', async () => {
  const shop = bakery();
  await shop.start();
  shop.folder.write('push.yaml', 'records: { size: 400, key: second-secret }');
  expect(await shop.sockctl('config apply push.yaml --bake 10m').ended).toMatchObject(
    undoneBy('database failed: no way in with'),
  );
  expect(JSON.stringify(await shop.ask('admin_config_history'))).not.toContain('-secret');
  for (const more of ['--for 1h', '--hold -m why']) {
    expect(await shop.sockctl(`config set size 400 --bake 10m ${more}`).ended).toMatchObject(undoneBy('database'));
    expect([await shop.size(), (await shop.status()).temporary]).toEqual([10, undefined]);
  }
});

test('a server that does not know the param is said to be too old', async () => {
  const shop = bakery();
  const data = [{ code: -32602, message: 'params.bake_seconds is not known. Did you mean for_seconds?' }];
  const reply = `${JSON.stringify({ jsonrpc: '2.0', id: '1', error: { code: -32602, message: 'Invalid params', data } })}\n`;
  const server = net
    .createServer((peer) => peer.once('data', () => peer.end(reply)))
    .listen(shop.folder.at('admin.sock'));
  onTestFinished(() => void server.close());
  expect(await shop.sockctl('config set size 20 --bake 1s').ended).toMatchObject(undoneBy('too old for --bake'));
});

test('a stall undoes it', async () => {
  const shop = bakery();
  await shop.start();
  expect(await shop.sockctl('config set size 401 --bake 10m').ended).toMatchObject(undoneBy('main thread stalled'));
});

test('the CLI waits for a service that died to come back, and without it does not guess', async () => {
  const shop = bakery();
  const first = await shop.start();
  const waiting = shop.sockctl('config set size 402 --bake 10m');
  await first.ended;
  const second = await shop.start();
  expect(await waiting.ended).toMatchObject(undoneBy('ended or hung'));
  expect(shop.folder.read('declared')).toBe('10\n10\n');
  const hasty = shop.sockctl('config set size 402 --bake 2s --read-timeout-ms 2000');
  await second.ended;
  expect(await hasty.ended).toMatchObject({ code: 75, stderr: expect.stringContaining('has not said whether') });
});

test('a bake goes on without the CLI and refuses other changes, and one that a rollback ends is not kept', async () => {
  const shop = bakery();
  await shop.start();
  const gone = shop.sockctl('config set size 20 --bake 10m');
  await shop.baking(1);
  await gone.stop('SIGKILL');
  expect(await onTerminal(shop, 'server status')).toMatch(/baking.*version 1 until/);
  expect(await shop.sockctl('config set size 30').ended).toMatchObject(undoneBy('Version 1 is baking'));
  expect((await shop.sockctl('config rollback --bake 1s').ended).stderr).toContain('is not baked');
  const waiting = shop.sockctl('config set size 40 --bake 10m');
  await shop.baking(3);
  await shop.ask('admin_config_rollback', { version: 1 });
  expect(await waiting.ended).toMatchObject(undoneBy('rollback to version 1'));
});

test("a program's verify judges it, and what that prints stays out of the history", async () => {
  const verify = ['sh', '-c', 'test ! -e sick || { echo private words; exit 1; }'];
  const daemon = await startDaemon({ managed_files: { site: { path: 'site.conf', verify } } });
  const shop = bakery({}, daemon.folder);
  const waiting = shop.sockctl('config set pool.size 20 --bake 10m');
  await shop.baking(1);
  daemon.folder.write('sick', '');
  expect(await waiting.ended).toMatchObject(undoneBy('program:site failed.'));
  expect((await shop.latest()).comment).not.toContain('private words');
  expect(await shop.sockctl('config set pool.size 30 --bake 50ms').ended).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/failed before this change.*no health check to judge by/s),
  });
});

test('a follower inherits a bake from a leader that closes, and the death of any process undoes one', async () => {
  const shop = bakery({ shared: true });
  const [first, second, third] = [await shop.start(), await shop.start(), await shop.start()];
  const waiting = shop.sockctl('config set size 20 --bake 10m');
  await shop.baking(1);
  await first.stop();
  await expect.poll(async () => (await shop.ask('get_server_processes')).processes.length).toBe(2);
  const { pid, bake } = await shop.status();
  expect(bake.version).toBe(1);
  const [leader, follower] = Number(pid) === second.child.pid ? [second, third] : [third, second];
  await follower.stop('SIGKILL');
  expect(await waiting.ended).toMatchObject(undoneBy(`Process ${follower.child.pid} died`));
  await shop.start();
  const again = shop.sockctl('config set size 30 --bake 10m');
  await expect.poll(() => again.output.stdout).toContain('Set');
  await leader.stop('SIGKILL');
  expect(await again.ended).toMatchObject(undoneBy('ended or hung'));
});

test('under pm2, a value that kills every worker is undone, and a reload keeps a bake going', async () => {
  const shop = bakery();
  const { folder } = shop;
  // The two switches keep pm2 from looking for a newer release.
  const env = { PM2_HOME: folder.at('pm2'), PM2_DISCRETE_MODE: 'true', PM2_DISABLE_VERSION_CHECK: 'true' };
  const pm2 = async (...args) =>
    expect(
      await run([process.execPath, path.join(ROOT, 'node_modules/pm2/bin/pm2'), ...args], { cwd: folder.root, env }),
    ).toMatchObject({ code: 0 });
  const app = {
    name: 'shop',
    script: fixture('baking-host.mjs'),
    cwd: folder.root,
    exec_mode: 'cluster',
    instances: 2,
  };
  const waits = { wait_ready: true, listen_timeout: 30_000, kill_timeout: 10_000 };
  folder.write('apps.json', JSON.stringify({ apps: [{ ...app, ...waits, env: { OPTIONS: '{"shared":true}' } }] }));
  onTestFinished(() => void process.kill(-folder.read('pm2/pm2.pid'), 'SIGKILL'));
  await pm2('start', 'apps.json');
  const pids = async () => (await shop.ask('get_server_processes')).processes.map(({ pid }) => pid);
  await expect.poll(pids).toHaveLength(2);
  const old = await pids();
  const waiting = shop.sockctl('config set size 20 --bake 10m');
  await shop.baking(1);
  await pm2('reload', 'shop');
  await expect.poll(async () => (await pids()).filter((pid) => !old.includes(pid))).toHaveLength(2);
  expect([(await shop.status()).bake?.version, await shop.size()]).toEqual([1, 20]);
  await shop.ask('admin_config_rollback');
  await waiting.ended;
  expect(await shop.sockctl('config set size 402 --bake 10m').ended).toMatchObject(undoneBy('undone in its bake'));
  await expect.poll(pids).toHaveLength(2);
  expect(await shop.size()).toBe(10);
}, 120_000);
