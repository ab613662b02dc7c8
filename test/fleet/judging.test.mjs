import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet } from '../support/fleet.mjs';
import { sideBySide } from '../support/fleet-faults.mjs';
import { cli, run } from '../support/processes.mjs';

const QUICK = { fleet: { revertAfterMs: 4000 } };

describe.skipIf(!HAS_ETCD)("a member's report", () => {
  test('tells its health with nobody pushing, and is written only when that changes', async () => {
    const { members, fleet, etcd } = await startFleet(2, QUICK);
    const [a, b] = members;
    const etcdctl = async (...args) => (await run(['etcdctl', '--endpoints', etcd.endpoints[0], ...args])).stdout;
    const status = async (...args) => (await cli(['--socket', a.socket, 'fleet', 'status', ...args])).stdout;
    const health = async () => (await fleet.status()).members.map(({ healthy }) => healthy);
    expect((await fleet.status()).members).toMatchObject(Array(2).fill({ healthy: true, problems: [] }));

    let runs = 0;
    b.isSick = () => ++runs > 0;
    await expect.poll(health).toEqual([true, false]);
    expect(await status()).toMatch(/2 in_sync. 1 is unhealthy.\nb\tin_sync\t0\tUnhealthy.\na\t/);
    const key = '/sockctl/shop/members/reports/b';
    const written = await etcdctl('get', key, '--print-value-only');
    runs = 0;
    await expect.poll(() => runs).toBeGreaterThan(1);
    expect(await etcdctl('get', key, '--print-value-only')).toBe(written);

    const { healthy, problems, ...ofFirstRelease } = JSON.parse(written);
    await etcdctl('put', key, JSON.stringify(ofFirstRelease));
    expect(await status()).toContain('b\tin_sync\t0\tIts health is unknown.');
    expect(JSON.parse(await status('--all', '-f', 'json')).result.members).toMatchObject([
      { healthy: true, problems: [] },
      { healthy: null },
    ]);
    b.isSick = () => false;
    await expect.poll(health).toEqual([true, true]);
  });

  test('is not in sync while a hook has not taken the stored value', async () => {
    const { members, fleet } = await startFleet(2, QUICK);
    const [, b] = members;
    b.refuses = (size) => size === 10;
    b.size.onChange((size) => expect(size).toBe(10));
    await expect(b.plane.config.commit({ records: { size: 20 } })).rejects.toThrow('Undoing the change failed');
    const statusOfB = async () => (await fleet.status()).members[1];
    await expect.poll(statusOfB).toMatchObject({ state: 'drifted', problems: ['apply_failed'] });
    b.refuses = () => false;
    await expect.poll(statusOfB).toMatchObject({ state: 'in_sync', problems: [] });
  });
});

describe.skipIf(!HAS_ETCD)('a push', () => {
  test('is not failed by a check that failed before it, but by any other', async () => {
    const { members, fleet, sizes } = await startFleet(2);
    const [, b] = members;
    b.isSick = () => true;
    b.plane.health.check('room', () => b.size.value < 100);
    const { notes } = await fleet.push({ records: { size: 20 } });
    expect(notes).toEqual([expect.stringMatching(/^b: It was unhealthy before the push.*: size.$/)]);
    await expect(fleet.push({ records: { size: 100 } })).rejects.toThrow(
      /taken back.\nb: The health check room failed[^:]*: [^:]*$/,
    );
    expect(sizes()).toEqual([20, 20]);
  });

  test('starts on a member that is healthy and changes', async () => {
    const { members, fleet } = await startFleet(4);
    const [a, b, c, d] = members;
    a.isSick = () => true;
    await b.apply({ size: 20 });
    c.isSick = (size) => size === 20;
    await expect(fleet.push({ records: { size: 20 } })).rejects.toThrow('c: The health check size failed');
    expect([a.seen, d.seen]).toEqual([[], []]);
    expect(await fleet.push({ records: { size: 20 } }, { first: ['b'], dryRun: true })).toMatchObject({
      waves: [2, 4],
    });
  });

  test('names a member whose undo failed', async () => {
    const { members, fleet, states } = await startFleet(2);
    const [a, b] = members;
    a.refuses = (size) => size === 10;
    b.isSick = (size) => size === 20;
    await expect(fleet.push({ records: { size: 20 } })).rejects.toThrow(
      /^The push failed, and so did its undo on a.\nb: The health.*\na: Its undo failed.*10 is refused[^\n]*$/,
    );
    expect(await states()).toEqual(['a drifted 0', 'b in_sync 0']);
  });

  test('that is taken back leaves a temporary value its end', async () => {
    const { members, fleet } = await startFleet(2);
    const [a, b] = members;
    for (const { plane } of members) await plane.config.commit({ records: { size: 20 }, forSeconds: 600 });
    b.isSick = () => b.plane.config.status().fleetPush !== undefined;
    await expect(fleet.push({ records: { size: 20 } })).rejects.toThrow('taken back');
    for (const { plane } of [a, b]) expect(plane.config.status().temporary).toMatchObject([{ name: 'shop.size' }]);
  });

  sideBySide('on a shared member', {
    async 'fails if a worker dies'({ spawn, until, expect }) {
      const leader = await spawn('a', {}, { shared: true });
      const worker = await spawn('a', {}, { shared: true, folder: leader.folder });
      await until('a in_sync 0');
      const pushing = leader.push(20, { bakeSeconds: 20 });
      await until('a trying 0');
      await worker.stop('SIGKILL');
      expect(JSON.stringify(await pushing)).toMatch(/taken back.*a: Process \d+ died/);
    },
    async 'fails if a worker stalls'({ spawn, until, expect }) {
      const leader = await spawn('a', {}, { shared: true });
      const worker = await spawn('a', {}, { shared: true, folder: leader.folder });
      await until('a in_sync 0');
      const pushing = leader.push(20, { bakeSeconds: 20 });
      await until('a trying 0');
      worker.signal('SIGSTOP');
      await until('a in_sync 0');
      worker.signal('SIGCONT');
      expect(JSON.stringify(await pushing)).toMatch(/a: The health check process failed/);
    },
  });
});
