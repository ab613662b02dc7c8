import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet, startMember } from '../support/fleet.mjs';
import { cli } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

const on =
  ({ socket }) =>
  (line, stdin) =>
    cli(['--socket', socket, ...line.split(' ')], { stdin });

/** A fleet whose only member set `shop.quota`, and has made way for one of a release that declares something else. */
async function afterRelease(declare) {
  const old = await startFleet(1, { declare: (plane) => plane.records.int('shop.quota', { default: 1 }) });
  await old.fleet.push({ records: { quota: 5, size: 20 } });
  await old.members[0].plane.close();
  const member = await startMember(old.etcd.endpoints, 'b', { declare });
  await expect.poll(() => member.size.value).toBe(20);
  return { ...member, etcd: old.etcd };
}

describe.skipIf(!HAS_ETCD)('with etcd', () => {
  test('a revert undoes one version alone, and is refused with the names that have changed since', async () => {
    const { members, fleet, sizes } = await startFleet(2);
    const sockctl = on(members[1]);
    await fleet.push({ records: { size: 20, motto: 'one' } });
    await fleet.push({ records: { size: 30, motto: 'one' } });
    await fleet.push({ records: { motto: 'three' } });
    expect(await sockctl('fleet revert 1')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('shop.size, shop.motto: changed since version 1'),
    });
    expect((await sockctl('fleet revert 2')).stdout).toContain('- shop.size: 30\n+ shop.size: 20\n');
    expect([sizes(), members[0].motto.value]).toEqual([[20, 20], 'three']);
    expect((await fleet.history())[0]).toMatchObject({ version: 4, comment: 'revert of version 2', count: 1 });
    await fleet.push({ revert: 3 });
    await fleet.push({ revert: 1 });
    expect([sizes(), members[0].motto.value]).toEqual([[10, 10], 'fresh']);
    await expect(fleet.push({ revert: 9 })).rejects.toThrow('has no version 9');
  });

  test('the oldest version cannot be reverted once the one before it is gone', async () => {
    const { fleet } = await startFleet(1);
    for (let size = 11; size <= 31; size++) await fleet.push({ records: { size } });
    await expect(fleet.push({ revert: 2 })).rejects.toThrow('no longer holds the version before 2');
  });

  test('going back restores a file, and tells of one that it leaves', async () => {
    const folder = tempFolder();
    const { fleet } = await startFleet(1, { managedFiles: { page: { path: folder.at('page') } } });
    await fleet.push({ records: { size: 20 } });
    await fleet.push({ files: { page: 'one' } });
    await fleet.push({ files: { page: 'two' } });
    await expect(fleet.push({ revert: 2 })).rejects.toThrow('file:page: changed since');
    await fleet.push({ revert: 3 });
    await expect(fleet.push({ revert: 2 })).rejects.toThrow(/nothing that can be reverted. page is left as it is/);
    expect((await fleet.push({ rollbackTo: 0 })).notes).toContainEqual(expect.stringContaining('page is left'));
    expect(folder.read('page')).toBe('one');
    await fleet.push({ files: { page: null } });
    expect((await fleet.push({ rollbackTo: 1 })).notes).toEqual([]);
  });

  test.for([{ rollbackTo: 1 }, { revert: 2 }])('%j works across a rename', async (change) => {
    const { plane } = await afterRelease(({ records }) =>
      records.int('shop.limit', { default: 1, renamedFrom: 'shop.quota' }),
    );
    await plane.fleet.push({ records: { limit: 7 } });
    await plane.fleet.push(change);
    expect(plane.records.get('limit').value).toBe(5);
  });

  test('null takes out a record that a release has dropped, and no name that the fleet never had', async () => {
    const member = await afterRelease();
    expect((await on(member)('fleet apply -', 'records: {quta: null}')).stderr).toContain('no such record');
    expect(await on(member)('fleet apply -', 'records: {quota: null}')).toMatchObject({ code: 0 });
    const declare = ({ records }) => records.int('shop.quota', { default: 1 });
    const late = await startMember(member.etcd.endpoints, 'c', { declare });
    await expect.poll(() => late.size.value).toBe(20);
    expect(late.plane.records.get('quota').value).toBe(1);
  });
});
