import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet, startMember } from '../support/fleet.mjs';
import { tempFolder } from '../support/project.mjs';

const hold = ({ plane }, ...names) => plane.config.hold({ names, reason: 'incident' });
const problemsOf = ({ plane }) =>
  (plane.config.status().problemDetails ?? []).map(({ kind, subject }) => `${kind} ${subject}`);

describe.skipIf(!HAS_ETCD)('a hold on a member', () => {
  test.each([
    ['aborted', ({ fleet }) => fleet.abort()],
    ['rolled back there', ({ config }) => config.rollback()],
  ])('keeps out what it did before a push that is %s', async (_how, end) => {
    const folder = tempFolder();
    const { members, fleet, states } = await startFleet(1, { managedFiles: { page: { path: folder.at('page') } } });
    const [a] = members;
    async function takeBack(version) {
      const change = { records: { size: 99, motto: 'bad' }, files: { page: 'bad' } };
      const pushing = fleet.push(change, { bakeSeconds: 60 }).catch(String);
      await expect.poll(states).toEqual([`a trying ${version}`]);
      await end(a.plane);
      expect(await pushing).toContain('taken back');
      expect([a.size.value, a.motto.value, folder.read('page')]).toEqual([10, 'fresh', 'first']);
    }
    await fleet.push({ files: { page: 'first' } });
    await hold(a, 'size', 'page');
    await takeBack(1);
    expect(problemsOf(a)).toEqual([]);

    await fleet.push({ records: { size: 20 }, files: { page: 'second' } });
    await takeBack(2);
    expect(problemsOf(a).sort()).toEqual(['held page', 'held shop.size']);
    await a.plane.config.release({ all: true });
    expect([a.size.value, folder.read('page')]).toEqual([20, 'second']);
    await expect.poll(states).toEqual(['a in_sync 2']);
  });

  test('keeps its name out of a catch-up until the release', async () => {
    const { etcd, fleet, states } = await startFleet(1);
    const stateDir = tempFolder().at('state');
    const before = await startMember(etcd.endpoints, 'b', { stateDir });
    await hold(before, 'size');
    await before.plane.close();
    await fleet.push({ records: { size: 20, motto: 'new' } });
    const b = await startMember(etcd.endpoints, 'b', { stateDir });
    await expect.poll(states).toContain('b drifted 1');
    expect([b.size.value, b.motto.value, problemsOf(b)]).toEqual([10, 'new', ['held shop.size']]);
    await b.plane.config.release({ names: ['size'] });
    await expect.poll(states).toContain('b in_sync 1');
    expect(b.size.value).toBe(20);
  });
});
