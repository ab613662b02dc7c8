import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet } from '../support/fleet.mjs';
import { startPlane } from '../support/plane.mjs';
import { cli, run, start } from '../support/processes.mjs';
import { BIN, has, ROOT, tempFolder } from '../support/project.mjs';
import { connect } from '../support/wire.mjs';

const DENIED = -32001;

const on =
  ({ socket, folder }) =>
  (line, stdin) =>
    cli(['--socket', socket, ...line.split(' ')], { cwd: folder.root, stdin });
const onTerminal = async ({ socket }, line) =>
  (
    await run(['script', '-qec', `'${process.execPath}' '${BIN}' --socket '${socket}' ${line}`, '/dev/null'], {
      env: { NO_COLOR: '1', TERM: 'xterm' },
    })
  ).stdout.replaceAll('\r\n', '\n');

describe.skipIf(!HAS_ETCD)('with etcd', () => {
  test('a push shows its diff and its waves, outlasts the read limit, and can be rolled back', async () => {
    const { members, sizes } = await startFleet(3);
    const sockctl = on(members[1]);
    expect(await sockctl('fleet apply - --dry-run', 'records: {size: 20}')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Dry run: 3 members would take it in 2 waves (1, then 3), and 3 would change.'),
    });
    expect(sizes()).toEqual([10, 10, 10]);

    const pushed = await sockctl(
      'fleet apply - --waves 2 --bake 1.1s --read-timeout-ms 2000 -m big',
      'records: {size: 20}',
    );
    expect(pushed).toMatchObject({
      code: 0,
      stdout:
        '- shop.size: 10\n+ shop.size: 20\nVersion 1 is committed: 3 members took it in 2 waves (2, then 3), and 3 changed.\n',
    });
    expect(pushed.stderr.match(/^Wave . of 2: baking on . of 3 members/gm)).toHaveLength(2);
    expect(sizes()).toEqual([20, 20, 20]);
    expect((await sockctl('fleet history')).stdout).toMatch(/^1\t\S+\t.+\tb\tbig\tshop.size\n$/);

    await members[2].apply({ size: 7 });
    await expect
      .poll(async () => (await sockctl('fleet status')).stdout)
      .toMatch(/^Fleet shop is at version 1, with 3 members: 1 drifted, 2 in_sync.\nc\tdrifted\t1\t.*shop.size.*\na\t/);
    expect(JSON.parse((await sockctl('fleet sync -f json')).stdout).result).toMatchObject({ version: 2, changed: 1 });
    expect((await sockctl('fleet rollback 0')).stdout).toContain('+ shop.size: 10\nVersion 3 is committed');
    expect(sizes()).toEqual([10, 10, 10]);
    await expect
      .poll(async () => JSON.parse((await sockctl('fleet status -f json')).stdout).result.members)
      .toEqual([...'abc'].map((name) => ({ name, state: 'in_sync', version: 3, problems: [], healthy: true })));
  });

  test('a refusal exits with 2, and names the line or the member', async () => {
    const { members, sizes } = await startFleet(2);
    const sockctl = on(members[0]);
    members[0].folder.write('push.yaml', 'records:\n  motto: ok\n  size: 0\n');
    expect(await sockctl('fleet apply push.yaml')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^push.yaml:3:\d+: shop.size/),
    });
    expect((await sockctl('fleet apply -', 'records: {key: hush}')).stderr).toContain('--allow-secrets');
    const secret = await sockctl('fleet apply - --allow-secrets', 'records: {key: hush}');
    expect([secret.code, (secret.stdout + secret.stderr).includes('hush')]).toEqual([0, false]);

    members[1].plane.health.check('disk', () => {
      if (members[1].size.value === 99) throw new Error('full\x1b[2J\na: forged');
    });
    const failed = await sockctl('fleet apply - -f json', 'records: {size: 99}');
    expect(failed.code).toBe(2);
    expect(JSON.parse(failed.stdout).error.data[0].message).toBe('The push was taken back.');
    expect(failed.stderr).toMatch(/^b: The health check disk failed: full/m);
    const { stdout } = await sockctl('fleet status');
    expect(stdout).toMatch(/The last push failed at .*\n {2}b: The health check disk failed/);
    for (const text of [stdout, failed.stderr]) {
      expect(text).not.toContain('\x1b');
      expect(text).not.toMatch(/^a: forged/m);
    }
    expect(sizes()).toEqual([10, 10]);
  });

  test('Ctrl-C leaves the push running, and the commands that it prints follow it and abort it', async () => {
    const { members, sizes } = await startFleet(2);
    const [{ socket, call }] = members;
    const argv = [process.execPath, BIN, '--socket', socket, 'fleet', 'apply', '-', '--bake', '1h'];
    const pusher = start(argv, { stdin: 'records: {size: 20}' });
    await expect.poll(() => pusher.output.stderr).toContain('baking');
    const { code, stderr } = await pusher.stop('SIGINT');
    expect(code).toBe(75);
    const [follow, abort] = [...stderr.matchAll(/: +sockctl (.*)/g)].map(([, line]) => line.split(' '));
    const following = cli(follow);
    expect((await on(members[1])('fleet status')).stdout).toContain('a is pushing version 1, and is at wave 1 of 2.');
    expect(sizes()).toEqual([20, 10]);
    const { fleet_push } = (await call('get_server_status')).result.data;
    if (has('script')) expect(await onTerminal(members[0], 'server status')).toMatch(/on trial +the fleet's push/);
    expect(await cli(abort)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(`Push ${fleet_push} is aborted`),
    });
    expect(await following).toMatchObject({ code: 2, stderr: expect.stringContaining('aborted it, on a.') });
    expect(sizes()).toEqual([10, 10]);
  });

  test('whoever is not the owner can look at the fleet, and cannot change it', async () => {
    const listeners = [{ port: 0, dialect: 'jsonrpc2', anonymous: 'write' }];
    const { members, fleet } = await startFleet(1, { listeners });
    const { host, port } = members[0].addresses[1];
    const writer = await connect({ host, port });
    expect((await writer.call('admin_fleet_status')).result.members).toHaveLength(1);
    for (const name of ['apply', 'rollback', 'sync', 'diff', 'abort']) {
      const params = name === 'apply' ? { records: { size: 20 } } : {};
      expect((await writer.call(`admin_fleet_${name}`, params)).error.code, name).toBe(DENIED);
    }
    expect(await fleet.history()).toEqual([]);
  });
});

test.skipIf(!has('script'))('the status of 1,000 members fits a screen, with those that need attention', async () => {
  const states = { 500: 'away', 900: 'refused' };
  const members = Array.from({ length: 1000 }, (_, at) => ({
    name: `web-${at}`,
    state: states[at] ?? 'in_sync',
    version: 4,
  }));
  const service = await startPlane({}, (plane) =>
    plane.method('admin_fleet_status', {}, () => ({ name: 'shop', version: 4, members })),
  );
  expect((await onTerminal(service, 'fleet status')).split('\n').map((line) => line.trimEnd())).toEqual([
    'Fleet shop is at version 4, with 1000 members: 1 refused, 1 away, 998 in_sync.',
    'MEMBER   STATE    VERSION  DETAIL',
    'web-900  refused  4',
    'web-500  away     4',
    '--all lists the other 998.',
    '',
  ]);
  expect((await onTerminal(service, 'fleet status --all')).match(/^web-/gm)).toHaveLength(1000);
});

test('a service with no fleet says what to add', async () => {
  const sockctl = on(await startPlane());
  for (const line of ['fleet status', 'fleet apply -'])
    expect(await sockctl(line, 'records: {}')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('\n  fleet:\n'),
    });
});

test('a service with no fleet loads none of it', async () => {
  const host = `
    const plane = require(${JSON.stringify(ROOT)}).createControlPlane({ socket: 'admin.sock', thread: false });
    plane.listen().then(() => plane.call('get_server_status')).then(() => plane.close())
      .then(() => console.log(Object.keys(require.cache).join('\\n')));`;
  const { stdout } = await run([process.execPath, '-e', host], { cwd: tempFolder().root });
  expect(stdout).toContain('src/plane/plane.js');
  expect(stdout).not.toMatch(/src\/fleet\/|src\/plane\/fleet/);
});
