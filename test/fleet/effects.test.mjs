import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet } from '../support/fleet.mjs';
import { sideBySide } from '../support/fleet-faults.mjs';
import { cli } from '../support/processes.mjs';

const apply = ({ socket }, records, ...flags) =>
  cli(['--socket', socket, 'fleet', 'apply', '-', ...flags], { stdin: JSON.stringify({ records }) });

/** A member of 61d652f, as far as a dry run can tell. Call the result while one waits for it. */
async function addOldMember(etcd, name) {
  const put = (key, value) =>
    etcd.ctl('put', `/sockctl/shop/members/${key}/${name}`, JSON.stringify({ format: 1, ...value }));
  await put('claims', { machine: 'm', instance: 'i' });
  return async () => {
    const read = async () => (await etcd.ctl('get', '/sockctl/shop/state/push', '--print-value-only')).stdout;
    await expect.poll(read).toContain('id');
    const part = { id: JSON.parse(await read()).id, step: 'checked', round: 0, differs: true };
    await put('reports', { state: 'in_sync', version: 0, revert_after_ms: 60_000, time: Date.now(), part });
  };
}

describe.skipIf(!HAS_ETCD)('what a push does on each member', () => {
  test('a dry run groups the members by their diffs, and puts nothing secret or long into etcd', async () => {
    const { members, etcd, fleet } = await startFleet(4);
    const [a, , c, d] = members;
    await c.apply({ size: 7 });
    await d.apply({ size: 20, key: 'hunter22', motto: 'x'.repeat(5000) });
    const answer = await addOldMember(etcd, 'old');
    const [{ stdout, stderr, code }] = await Promise.all([
      apply(a, { size: 20 }, '--dry-run', '--exit-code'),
      answer(),
    ]);
    expect(stdout.split('\n')).toEqual([
      '- shop.size: 10',
      '+ shop.size: 20',
      'That is the change on a, b.',
      'On c:',
      '- shop.size: 7',
      '+ shop.size: 20',
      'On old:',
      'Something differs, and this sockctl is too old to say what.',
      'Dry run: 5 members would take it in 3 waves (1, then 2, then 5), and 4 would change.',
      '',
    ]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('c: A local change would be overwritten: shop.size.')]);

    const pushing = fleet.push({ records: { key: 'swordfish', motto: 'short' }, allowSecrets: true }, { dryRun: true });
    const reports = async () => (await etcd.ctl('get', '--prefix', '/sockctl/shop/members/reports/')).stdout;
    await expect.poll(reports).toContain('Too long to show here: shop.motto.');
    expect(await reports()).not.toMatch(/hunter22|swordfish|xxxx/);
    await answer();
    expect((await pushing).diffs[1]).toMatchObject({ members: ['d'], changes: [{ from: '********', to: '********' }] });
    await expect.poll(reports).not.toContain('digest');
  });

  test('a push names the local changes that it overwrote, and the holds that kept it out', async () => {
    const { members, fleet, sizes } = await startFleet(3);
    const [, b, c] = members;
    await fleet.push({ records: { size: 20 } });
    await b.apply({ size: 7, motto: 'mine' });
    await c.plane.config.hold({ names: ['size'], reason: 'incident' });
    const { notes } = await fleet.push({ records: { size: 30, motto: 'ours' } });
    expect(notes).toEqual([
      'b: A local change was overwritten: shop.size, shop.motto.',
      expect.stringMatching(/^c: shop.size: it is held by .*"incident".* left out.$/),
    ]);
    expect([sizes(), c.motto.value]).toEqual([[30, 30, 20], 'ours']);
    await expect.poll(async () => (await fleet.status()).members[2].error).toBe('Held here: shop.size.');
    expect(await fleet.push({ records: { size: 30 } })).toMatchObject({ version: 2, notes: [notes[1]] });
  });

  test('a push that changes nothing anywhere makes no version', async () => {
    const { members, fleet, states } = await startFleet(2);
    const [a, b] = members;
    const versionAfter = async (change = { records: { size: 10 } }) => (await fleet.push(change)).version;
    // No member changes, but the fleet sets the value from now on.
    expect(await versionAfter()).toBe(1);
    expect(await apply(a, { size: 10 }, '--exit-code')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('Nothing differs on 2 members, so the fleet stays at version 1.'),
    });
    await b.apply({ size: 7 });
    expect(await versionAfter()).toBe(2);
    await b.apply({ size: 7 });
    await b.plane.config.commit({ records: { size: 10 }, forSeconds: 600 });
    expect([await versionAfter(), await versionAfter(), await versionAfter({ sync: true })]).toEqual([3, 3, 4]);
    await b.plane.close();
    await expect.poll(states).toContain('b away 4');
    expect(await versionAfter()).toBe(5);
  });

  test('--first chooses the first wave, and --if-version guards the push', async () => {
    const { members, fleet, sizes, etcd } = await startFleet(4);
    const waves = new Set();
    const progress = (_amount, text) => /baking/.test(text) && waves.add(sizes().join());
    await fleet.push({ records: { size: 20 } }, { first: ['d', 'b'], waves: [1, 3], bakeSeconds: 0.1 }, { progress });
    expect([...waves]).toEqual(['10,20,10,20', '20,20,10,20', '20,20,20,20']);
    const push = (...flags) => apply(members[0], { size: 30 }, ...flags);
    const refusal = (text) => ({ code: 2, stderr: expect.stringContaining(text) });
    expect(await push('--if-version', '0')).toMatchObject(refusal('The fleet is at version 1, not 0.'));
    expect(await push('--first', 'c,z')).toMatchObject(refusal('z: It is not connected'));
    expect(await push('--first', 'c', '--if-version', '1', '--exit-code')).toMatchObject({ code: 1 });
    expect(sizes()).toEqual([30, 30, 30, 30]);
    const answer = await addOldMember(etcd, 'old');
    expect((await Promise.all([push('--first', 'old'), answer()]))[0]).toMatchObject(
      refusal('old: Its sockctl is too old'),
    );
  });

  test('a dry run remembers the refusal of a member that then leaves', async () => {
    const { members, fleet, etcd, states } = await startFleet(2);
    members[1].plane.records.rule(() => 'Not here.');
    const answer = await addOldMember(etcd, 'slow');
    const pushing = fleet.push({ records: { size: 20 } }, { dryRun: true }).catch(String);
    await expect
      .poll(async () => (await etcd.ctl('get', '/sockctl/shop/members/reports/b')).stdout)
      .toContain('Not here.');
    await members[1].plane.close();
    await expect.poll(states).toContain('b away 0');
    await answer();
    expect(await pushing).toMatch(/nothing was changed.\nb: Not here./);
  });

  sideBySide('in a shared service', {
    async 'drift covers a record that only a follower declares'({ spawn, until, expect }) {
      const leader = await spawn('a', {}, { shared: true });
      const declare = ({ plane }) => plane.records.int('shop.extra', { default: 1 });
      const follower = await spawn('a', {}, { shared: true, folder: leader.folder, declare });
      await until('a in_sync 0');
      await follower.run(({ plane }) => plane.fleet.push({ records: { extra: 2 }, allowSecrets: true }));
      await until('a in_sync 1');
      await follower.run(({ plane }) => plane.config.commit({ records: { extra: 3 } }));
      await until('a drifted 1');
      expect((await leader.status()).members[0].error).toBe('Changed here: shop.extra.');
    },
  });
});
