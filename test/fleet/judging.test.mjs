import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet } from '../support/fleet.mjs';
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
