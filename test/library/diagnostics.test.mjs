import fs from 'node:fs';
import { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { BIN, fixture, tempFolder } from '../support/project.mjs';
import { codesOf, exchange, request, send, session } from '../support/wire.mjs';

async function startHost(options = {}) {
  const folder = tempFolder();
  const started = start([process.execPath, fixture('diagnosed-host.mjs'), JSON.stringify(options)], {
    cwd: folder.root,
  });
  const host = await whenServing(started, folder.at('admin.sock'));
  const read = (name) => fs.readFileSync(folder.at(name), 'utf8');
  const stalls = async (...flags) => (await host.cli([...flags, 'metric', 'get', 'sockctl.main_thread.stalls'])).stdout;
  const spin = () => {
    folder.write('spin', '');
    return host.call('spin');
  };
  const pid = Number((await host.call('get_server_status')).result.data.pid);
  return { ...host, folder, read, stalls, spin, pid };
}

test('a spinning leader with two threads is profiled, and its stack is logged and counted once', async () => {
  const host = await startHost({ shared: true, stateDir: 'state' });
  const pid = ['--pid', String(host.pid)];
  await host.spin();
  await expect.poll(() => host.output.stderr, { timeout: 5000 }).toMatch(/"stack":\[.*burn \(.*diagnosed-host\.mjs:/);
  const file = host.folder.at('a.cpuprofile');
  const { stdout } = await host.cli([...pid, 'server', 'profile', '--time', '500ms', '-o', file]);
  expect(stdout).toMatch(/%\t\d+ ms\tburn\t\/.*diagnosed-host\.mjs:5\n/);
  expect(await host.stalls(...pid)).toMatch(/ 1\n$/);

  const own = new Session();
  own.connect();
  await own.post('Profiler.enable');
  await own.post('Profiler.start');
  const { profile } = await own.post('Profiler.stop');
  own.disconnect();
  const saved = JSON.parse(host.read('a.cpuprofile'));
  expect(Object.keys(saved)).toEqual(Object.keys(profile));
  expect(saved.nodes[0].callFrame).toEqual(profile.nodes[0].callFrame);

  fs.rmSync(host.folder.at('spin'));
  await expect.poll(() => host.read('audit.log')).toMatch(/"admin_server_start_profile","outcome":"done"/);
  expect(host.output.stderr.match(/"stack"/g)).toHaveLength(1);
  await expect.poll(() => host.output.stderr.match(/running again/g)).toHaveLength(1);
});

test('a process that was only suspended has not stalled', async () => {
  const host = await startHost();
  process.kill(host.pid, 'SIGSTOP');
  await sleep(1000);
  process.kill(host.pid, 'SIGCONT');
  expect(await host.stalls()).toMatch(/ 0\n$/);
});

test.each([true, false])(
  'thread %s: a heap snapshot past the reply limit is saved whole and private',
  async (thread) => {
    const host = await startHost({ thread });
    const file = host.folder.at('a.heapsnapshot');
    expect(await host.cli(['server', 'heap', '-o', file])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/secrets/),
    });
    expect(fs.statSync(file).mode & 0o777).toBe(0o600);
    const { snapshot, nodes, edges, strings } = JSON.parse(host.read('a.heapsnapshot'));
    expect(nodes.length).toBe(snapshot.node_count * snapshot.meta.node_fields.length);
    expect(edges.length).toBe(snapshot.edge_count * snapshot.meta.edge_fields.length);
    expect(strings.includes('LeakedOrders')).toBe(true);
    expect(host.read('audit.log')).toMatch(/"admin_server_start_heap_snapshot","outcome":"done"/);
    expect(host.output.stderr).not.toMatch(/is stuck/);
  },
);

test.each([true, false])('thread %s: one at a time, and Ctrl-C leaves no file and no profiler', async (thread) => {
  const host = await startHost({ thread });
  const before = fs.readdirSync(host.folder.root);
  const args = ['--socket', host.socket, 'server', 'profile', '--time', '5m', '-o', host.folder.at('a')];
  const cli = start([process.execPath, BIN, ...args]);
  await expect.poll(() => host.read('audit.log'), { timeout: 5000 }).toMatch(/start_profile/);
  expect(codesOf(await host.call('admin_server_start_heap_snapshot'))).toEqual([7011]);
  expect(codesOf(await host.call('get_server_capture'))).toEqual([7014]);
  cli.child.kill('SIGINT');
  await expect.poll(() => fs.readdirSync(host.folder.root)).toEqual(before);
  await expect.poll(() => host.cli(['server', 'profile', '--time', '50ms'])).toMatchObject({ code: 0 });
});

// A process that quits may end before its reply is written. One that closes must reply.
test.each([
  ['quit', exchange],
  ['close', send],
])('a service can %s while it is profiled', async (way, ask) => {
  const host = await startHost();
  const client = await session(host.socket);
  client.post(request('admin_server_start_profile', { seconds: 300 }));
  expect((await client.next()).result).toBe('success');
  await ask(host.socket, request(way));
  await expect.poll(() => host.child.exitCode, { timeout: 5000 }).toBe(0);
});

test("bad params are refused, and a host's own method wins", async () => {
  const { call } = await startPlane({ thread: true }, (plane) =>
    plane.method('admin_server_start_heap_snapshot', {}, () => 'mine'),
  );
  expect((await call('admin_server_start_heap_snapshot')).result).toBe('mine');
  expect((await call('admin_server_start_profile', { seconds: 601 })).error.code).toBe(-32602);
});

test.each([true, false])('thread %s: a diagnostic is checked, counted and audited like any call', async (thread) => {
  const host = await startHost({ thread });
  const counts = async () => {
    const { stdout } = await host.cli(['metric', 'get', 'sockctl.rpc.calls', 'sockctl.rpc.errors']);
    return stdout.match(/\d+$/gm).map(Number);
  };
  const [first, before] = [await counts(), await counts()];
  expect((await host.call('admin_server_start_profile', { seconds: 300 })).result).toBe('success');
  expect((await host.call('admin_server_start_profile', { seconds: 0 })).error.code).toBe(-32602);
  const after = await counts();
  // Reading the counts takes calls too.
  expect(after.map((count, at) => count - before[at] - (before[at] - first[at]))).toEqual([2, 1]);

  const lines = () => host.read('audit.log').trim().split('\n').map(JSON.parse);
  const line = { who: { uid: process.getuid() }, method: 'admin_server_start_profile', version: expect.any(Number) };
  await expect.poll(lines).toMatchObject([
    { ...line, outcome: 'done', params: { seconds: 300 } },
    { ...line, outcome: 'failed', error: { code: -32602 } },
  ]);
});

test('a stuck service refuses bad params, and shows its stack behind a call that waits for it', async () => {
  const host = await startHost();
  await host.spin();
  await expect.poll(() => host.output.stderr, { timeout: 5000 }).toMatch(/is stuck/);
  expect((await host.call('admin_server_start_profile', { seconds: 0 })).error.code).toBe(-32602);
  const client = await session(host.socket);
  client.post(request('admin_server_start_drain'));
  client.post(request('get_server_backtrace'));
  const replies = [await client.next(), await client.next()];
  expect(replies.map(({ result }) => result?.state)).toContain('running');
  fs.rmSync(host.folder.at('spin'));
});
