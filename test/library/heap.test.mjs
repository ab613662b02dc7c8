import { spawnSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { run, start, whenServing } from '../support/processes.mjs';
import { BIN, fixture, has, tempFolder } from '../support/project.mjs';
import { codesOf, session } from '../support/wire.mjs';

/** Its TMPDIR does not exist, so nothing can be written there, even by root. */
async function startHost(options = {}, { folder = tempFolder(), launcher = [], flags = [] } = {}) {
  const argv = [...launcher, process.execPath, ...flags, fixture('leaking-host.mjs'), JSON.stringify(options)];
  const started = start(argv, { cwd: folder.root, env: { TMPDIR: '/proc/none' } });
  const host = await whenServing(started, folder.at('admin.sock'));
  return { ...host, folder, heap: (...args) => host.cli(['server', 'heap', ...args], { cwd: folder.root }) };
}

const nodesOf = (node) => [node, ...node.children.flatMap(nodesOf)];
const heldBy = (name, { head }) =>
  nodesOf(head)
    .filter(({ callFrame }) => callFrame.functionName === name)
    .flatMap(nodesOf)
    .reduce((bytes, { selfSize }) => bytes + selfSize, 0);

test.each([true, false])('thread %s: a sample names the leak and counts no garbage', async (thread) => {
  // A function that is inlined counts for its caller.
  const host = await startHost({ thread }, { flags: ['--no-opt', '--no-maglev'] });
  await host.call('work');
  const { stdout, stderr } = await host.heap('--sample', '700ms', '-o', 'a.heapprofile');
  expect(stdout).toMatch(/%\t[\d.]+ [kM]B\tleak\t\/.*leaking-host\.mjs:6\n/);
  expect(stderr).toBe('Saved a.heapprofile.\n');
  const saved = JSON.parse(host.folder.read('a.heapprofile'));
  expect(heldBy('leak', saved)).toBeGreaterThan(0);
  // The dedicated thread may end the sample within a round, whose 8 MB are then still in use.
  expect(heldBy('churn', saved)).toBeLessThan(thread ? 9e6 : 1e5);
});

test("a spinning service is sampled, into a file like that of Node's --heap-prof", async () => {
  const host = await startHost({ limits: { unresponsiveMs: 500 } });
  host.folder.write('spin', '');
  await host.call('spin');
  await expect.poll(() => host.output.stderr, { timeout: 5000 }).toMatch(/is stuck/);
  const { stdout, stderr } = await host.heap('--sample', '300ms', '-o', '-');
  host.child.kill('SIGKILL');
  expect(stderr).toMatch(/leaking-host\.mjs:/);

  const flags = ['--heap-prof', '--heap-prof-name=own', '--heap-prof-interval=512'];
  await run([process.execPath, ...flags, '-e', 'a = Array(1e5).fill(0)'], { cwd: host.folder.root });
  const shapeOf = (file) => [file, file.head, file.head.callFrame, file.samples[0]].map(Object.keys);
  expect(shapeOf(JSON.parse(stdout))).toEqual(shapeOf(JSON.parse(host.folder.read('own'))));
});

test('a sample has the one lock, until its caller goes', async () => {
  const host = await startHost();
  const client = await session(host.socket);
  expect((await client.call('admin_server_start_heap_sample', { seconds: 300 })).result).toBe('success');
  expect(codesOf(await host.call('admin_server_start_profile', { seconds: 1 }))).toEqual([7011]);
  client.socket.destroy();
  await expect.poll(() => host.heap('--sample', '10ms'), { timeout: 5000 }).toMatchObject({ code: 0 });
});

test("a sample does not end that of Node's --heap-prof", async () => {
  const host = await startHost({}, { flags: ['--heap-prof'] });
  expect((await host.heap('--sample', '10ms')).stderr).toContain('--heap-prof');
});

test('-o - gives only the file, and neither a terminal nor --format can share its output', async () => {
  const host = await startHost();
  const snapshot = await host.heap('-o', '-');
  const { snapshot: head, nodes } = JSON.parse(snapshot.stdout);
  expect(nodes.length).toBe(head.node_count * head.meta.node_fields.length);
  expect(snapshot.stderr).toMatch(/secrets.\nWrote [\d.]+ MB.\n$/);
  const profile = await host.cli(['server', 'profile', '--time', '50ms', '-o', '-']);
  expect(JSON.parse(profile.stdout)).toHaveProperty('timeDeltas');
  expect(profile.stderr).toMatch(/%\t\d+ ms\t/);

  expect(await host.heap('-o', '-', '--format', 'json')).toMatchObject({
    stdout: '',
    stderr: expect.stringContaining('cannot both'),
  });
  if (!has('script')) return;
  const command = `'${process.execPath}' '${BIN}' --socket '${host.socket}' server heap -o -`;
  expect((await run(['script', '-qec', command, '/dev/null'])).stdout).toContain('does not write to a terminal');
});

test('a reader that takes nothing of a snapshot does not keep the service paused', async () => {
  const host = await startHost();
  const client = await session(host.socket);
  await client.call('admin_server_start_heap_snapshot');
  let part;
  do part = (await client.call('get_server_capture')).result;
  while (part.base64 === '');
  expect(part.state).not.toBe('done');
  await expect.poll(async () => (await host.call('work')).result, { timeout: 10_000 }).toBe('success');
});

const CAN_MOUNT = spawnSync('unshare', ['-m', 'mount', '-t', 'tmpfs', 'none', '/sys/fs/cgroup']).status === 0;

// The kernel's files are stood in for, in a mount namespace that only the service has.
describe.runIf(CAN_MOUNT)('under a memory limit', () => {
  const MOUNT = 'mount --bind cgroups /sys/fs/cgroup && mount --bind own /proc/$$/cgroup && exec "$@"';
  const v1 = (at) => (used, cache) => ({
    [`${at}/memory.usage_in_bytes`]: used,
    [`${at}/memory.limit_in_bytes`]: '9223372036854771712',
    [`${at}/memory.stat`]: `hierarchical_memory_limit 900000000\ntotal_inactive_file ${cache}`,
  });
  const v2 = (at) => (used, cache) => ({
    'pod/app/memory.max': 'max',
    [`${at}/memory.current`]: used,
    [`${at}/memory.max`]: 900e6,
    [`${at}/memory.stat`]: `inactive_file ${cache}\nactive_file 0`,
  });

  test.each([
    ['version 1, of an ancestor', '4:memory:/pod/app\n0::/\n', v1('memory/pod/app')],
    ['version 1, in a container', '4:cpu,memory:/docker/abc\n', v1('memory')],
    ['version 2, of an ancestor', '0::/pod/app\n', v2('pod')],
    ['version 2, in a container', '0::/\n', v2('.')],
  ])('%s: a snapshot that would not fit is refused', async (title, own, filesOf) => {
    const folder = tempFolder();
    const use = (used, cache) => {
      for (const [name, text] of Object.entries(filesOf(used, cache))) folder.write(`cgroups/${name}`, `${text}\n`);
    };
    folder.write('own', own);
    use(890e6, 5e6);
    const options = { thread: title.includes('version 1') };
    const host = await startHost(options, { folder, launcher: ['unshare', '-m', 'sh', '-c', MOUNT, 'sh'] });
    const refused = await host.heap('-o', 'a');
    expect(refused.code).not.toBe(0);
    expect(refused.stderr).toMatch(/heap of \d+ MB needs about \d+ MB more.* 15 MB free of 900 MB.*--sample.*--force/);
    expect(folder.exists('a')).toBe(false);

    if (title.includes('container')) return;
    // It is taken all the same with --force, or when the cgroup is only full of cache.
    if (options.thread) use(890e6, 800e6);
    expect(await host.heap('-o', 'a', ...(options.thread ? [] : ['--force']))).toMatchObject({ code: 0 });
  });
});
