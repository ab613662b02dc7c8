import fs from 'node:fs';
import { expect, test } from 'vitest';
import { clockForProcesses } from '../support/clock.mjs';
import { run } from '../support/processes.mjs';
import { fixture, ROOT, tempFolder } from '../support/project.mjs';
import { inEach, startProcess, startService } from '../support/shared.mjs';

const commit = ({ plane }, size) => plane.config.commit({ records: { size } });
const applied = (processes) => inEach(processes, (host) => host.applied);
const roles = async (processes) => (await inEach(processes, ({ plane }) => plane.processes.role)).sort();

test('a temporary value and a host mark end on time after a takeover', async () => {
  const clock = clockForProcesses();
  const service = await startService(3, { env: clock.env });
  clock.hold();
  const [leader, ...others] = service.processes;
  expect((await service.apply({ size: 20 }, { for_seconds: 1 })).error).toBeUndefined();
  await service.call('admin_host_set_status', { operation: 'down', host: ['db'], reason: 'manual', time: '1' });
  const state = () => inEach(others, ({ applied, plane }) => [applied, plane.hosts.isUp('db')]);
  expect(await state()).toEqual(others.map(() => [20, false]));
  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  expect(await state()).toEqual(others.map(() => [20, false]));
  clock.advance(1.01);
  await expect.poll(state).toEqual(others.map(() => [10, true]));
});

test('a name that only a follower declares is rolled back, and its secret is in no log or reply', async () => {
  const folder = tempFolder();
  const auditFile = folder.at('audit.log');
  const service = await startService(1, { auditFile }, folder);
  const declare = ({ plane }) => void plane.records.string('shop.key', { default: '', secret: true });
  const follower = await startProcess(folder, { auditFile, declare });
  const replies = [
    await service.apply({ key: 'hunter1' }),
    await service.call('admin_config_set_records', [{ record_name: 'shop.key', record_value: 'hunter2' }]),
    await service.apply({ key: 'hunter3', size: 0 }),
    await service.call('admin_config_rollback', { version: 1 }),
    await service.call('admin_config_history'),
    await service.call('admin_config_export'),
  ];
  expect(await follower.run(({ plane }) => plane.records.get('key').value)).toBe('hunter1');
  const logged = await inEach([...service.processes, follower], (host) => host.logged);
  await service.processes[0].stop();
  expect(JSON.stringify([replies, logged]) + fs.readFileSync(auditFile, 'utf8')).not.toContain('hunter');
});

test('processes that join during commits, or stick while they catch up, end on the same value', async () => {
  const service = await startService(2, { thread: false, limits: { unresponsiveMs: 400 } });
  const [leader, stuck] = service.processes;
  await stuck.run((host) => {
    host.before = () => {
      host.before = () => {};
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 900);
    };
  });
  stuck.signal('SIGSTOP');
  await leader.run(commit, 11);
  stuck.signal('SIGCONT');
  let [size, isJoining] = [11, true];
  const hasStuck = expect.poll(() => stuck.run(({ seen }) => seen.length)).toBeGreaterThan(0);
  const joining = Promise.all([startProcess(service.folder), hasStuck]).finally(() => {
    isJoining = false;
  });
  while (isJoining) await leader.run(commit, ++size);
  const [joined] = await joining;
  await expect.poll(async () => (await service.status()).problems).toEqual([]);
  expect(await applied([leader, stuck, joined])).toEqual([size, size, size]);
});

test('after a cleaner has removed the sockets and the lock, a new process joins and another takes over', async () => {
  const folder = tempFolder();
  const options = { socket: folder.at('run/admin.sock') };
  const [leader, follower] = (await startService(2, options, folder)).processes;
  fs.rmSync(folder.at('run'), { recursive: true });
  const later = await startProcess(folder, options);
  await later.run(commit, 20);
  expect(await applied([leader, follower, later])).toEqual([20, 20, 20]);
  const sockets = [follower, later].map(({ pid }) => `admin.sock.${pid}`);
  await expect.poll(() => fs.readdirSync(folder.at('run'))).toEqual(expect.arrayContaining(sockets));
  await leader.stop('SIGKILL');
  await later.run(commit, 30);
  expect(await applied([follower, later])).toEqual([30, 30]);
  expect(await roles([follower, later])).toEqual(['follower', 'leader']);
});

test('a takeover that fails is tried again', async () => {
  const service = await startService(2);
  const [leader, follower] = service.processes;
  await service.apply({ size: 20 });
  fs.renameSync(service.folder.write('in-the-way', ''), service.socket);
  await leader.stop('SIGKILL');
  await expect.poll(() => follower.run(({ logged }) => logged.join())).toContain('is not a socket');
  fs.rmSync(service.socket);
  expect(await service.afterLeader(leader)).toBe(follower.pid);
  expect((await service.apply({ size: 30 }, { for_seconds: 1 })).error).toBeUndefined();
  await expect.poll(() => follower.run(({ seen }) => seen)).toEqual([20, 30, 20]);
});

test.each([true, false])('planes that close during a takeover leave no fd or timer (thread: %s)', async (thread) => {
  const { processes, folder } = await startService(1, { thread });
  const options = { socket: folder.at('b.sock'), stateDir: folder.at('b'), shared: true, thread };
  const before = await processes[0].run(async ({ createControlPlane, fs }, options) => {
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const round = async (ms) => {
      const planes = [1, 2, 3].map(() => createControlPlane(options));
      await Promise.all(planes.map((plane) => plane.listen()));
      await planes.find(({ processes }) => processes.role === 'leader').close();
      await pause(ms);
      await Promise.all(planes.map((plane) => plane.close()));
    };
    const held = () => [fs.readdirSync('/proc/self/fd').length, process.getActiveResourcesInfo().sort()];
    await round(0);
    // What is still closing after this can only raise the count that the end is compared with.
    await pause(50);
    const first = held();
    for (const ms of [2, 20]) await round(ms);
    return first;
  }, options);
  const excess = ({ fs }, [fds, resources]) => [
    Math.max(0, fs.readdirSync('/proc/self/fd').length - fds),
    Math.max(0, process.getActiveResourcesInfo().length - resources.length),
  ];
  await expect.poll(() => processes[0].run(excess, before)).toEqual([0, 0]);
  expect(fs.readdirSync(folder.root).filter((name) => name.startsWith('b.sock'))).toEqual([]);
});

test('with unref, a follower ends by itself, even while nobody can lead', async () => {
  const { folder, socket, processes } = await startService(1);
  const options = JSON.stringify({ socket, stateDir: folder.at('state'), shared: true, unref: true });
  const follow = (then) => {
    const source = `import { createControlPlane } from 'sockctl'; import fs from 'node:fs';
      const plane = createControlPlane(${options}); await plane.listen(); console.log(plane.processes.role); ${then}`;
    return run([process.execPath, '--input-type=module', '-e', source], { cwd: ROOT, timeout: 40_000 });
  };
  expect(await follow('')).toMatchObject({ code: 0, stdout: 'follower\n' });
  const obstruct = `fs.renameSync(${JSON.stringify(folder.write('in-the-way', ''))}, ${JSON.stringify(socket)});`;
  const kill = `process.kill(${processes[0].pid}, 'SIGKILL'); setTimeout(() => {}, 300);`;
  expect(await follow(obstruct + kill)).toMatchObject({ code: 0, stdout: 'follower\n' });
});

test('a bundled host follows, and takes over', async () => {
  const service = await startService(1);
  const script = service.folder.at('bundle.mjs');
  const files = { entryPoints: [fixture('shared-host.mjs')], outfile: script };
  await (await import('esbuild')).build({ ...files, bundle: true, platform: 'node', format: 'esm', minify: true });
  const bundled = await startProcess(service.folder, { script });
  await bundled.run(commit, 20);
  await service.processes[0].stop('SIGKILL');
  expect(await service.afterLeader(service.processes[0])).toBe(bundled.pid);
  await service.apply({ size: 30 });
  expect(await bundled.run(({ seen }) => seen)).toEqual([20, 30]);
});

test('processes with one pid, as in containers, can start at once', async () => {
  const folder = tempFolder();
  const declare = () => void Object.defineProperty(process, 'pid', { value: 1 });
  const declareAndTell = ({ fs, v8 }) => {
    const asked = `${process.argv[2]}/asked.${process.pid}`;
    Object.defineProperty(process, 'pid', { value: 1 });
    const { serialize } = v8;
    v8.serialize = (message) => {
      if (message[2] === 'join') fs.writeFileSync(asked, '');
      return serialize(message);
    };
  };
  const limits = { unresponsiveMs: 60_000 };
  const leader = await startProcess(folder, { declare });
  // Each has chosen its private socket, and none has bound it, by the time that the leader wakes.
  leader.signal('SIGSTOP');
  const starting = Promise.all([1, 2].map(() => startProcess(folder, { declare: declareAndTell, limits })));
  await expect.poll(() => fs.readdirSync(folder.root).filter((name) => name.startsWith('asked.'))).toHaveLength(2);
  leader.signal('SIGCONT');
  const all = [leader, ...(await starting)];
  await leader.run(commit, 20);
  expect(await applied(all)).toEqual([20, 20, 20]);
  const listed = await leader.run(({ plane }) => plane.processes.list());
  expect(listed.map(({ socket }) => socket).sort()).toEqual(
    ['1', '1-2', '1-3'].map((n) => folder.at(`admin.sock.${n}`)),
  );
});
