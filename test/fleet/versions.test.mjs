import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet, startMember } from '../support/fleet.mjs';
import { restoreEtcd } from '../support/fleet-faults.mjs';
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

  test('a version is shown as a diff, and exported as a file that brings it back, with secrets masked', async () => {
    const folder = tempFolder();
    const managedFiles = Object.fromEntries(
      ['page', 'blob', 'pem', 'gone'].map((name) => [name, { path: folder.at(name), secret: name === 'pem' }]),
    );
    const declare = ({ records }) => {
      records.map('shop.prices', { default: {} });
      records.duration('shop.wait', { default: '1s' });
    };
    const { members, fleet } = await startFleet(1, { managedFiles, declare });
    const sockctl = on(members[0]);
    expect((await sockctl('fleet export')).stdout).toBe('# fleet version 0\nrecords: {}\n');
    const records = { size: 20, key: 'hunter22', motto: '', prices: { 'a.b': 1 }, wait: '90s' };
    const files = { page: 'one\n', blob: { base64: 'AP8=' }, pem: 'private', gone: null };
    await fleet.push({ records, files, allowSecrets: true });
    const first = await fleet.export();
    await fleet.push({
      records: { size: 30, key: 'swordfish', prices: {} },
      files: { page: 'two\n', blob: '', pem: 'hidden', gone: 'back' },
      allowSecrets: true,
    });
    const diff = (await sockctl('fleet history 2')).stdout;
    expect(diff).toMatch(/^2\t.*\n/);
    for (const part of [
      '- shop.size: 20\n+ shop.size: 30',
      '- file:page: one\n+ file:page: two',
      'file:pem: It is secret',
    ])
      expect(diff).toContain(part);
    const exported = (await sockctl('fleet export 1')).stdout;
    const json = (await sockctl('fleet history 1 -f json')).stdout;
    expect(JSON.parse(json).result.changes).toContainEqual({ name: 'shop.size', from: null, to: 20 });
    expect(diff + exported + json).not.toMatch(/hunter22|swordfish|private|hidden/);

    expect(await sockctl('fleet apply - --replace', exported)).toMatchObject({ code: 0 });
    expect(await fleet.export()).toEqual({ ...first, version: 3 });
    expect([folder.read('pem'), members[0].plane.records.get('key').value]).toEqual(['hidden', 'swordfish']);
    expect(await sockctl('fleet history 9')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('holds 3, 2, 1'),
    });
  });

  test('what this member does not declare is exported as a mask, which leaves it as it is', async () => {
    const member = await afterRelease();
    const { stdout } = await on(member)('fleet export');
    expect(stdout).toMatch(/quota: .\*{8}/);
    expect(await on(member)('fleet apply - --replace', stdout.replace('20', '21'))).toMatchObject({ code: 0 });
    expect((await member.plane.fleet.changes(2)).changes).toEqual([{ name: 'shop.size', from: 20, to: 21 }]);
  });

  test('only a member that is away can be forgotten', async () => {
    const { members, states } = await startFleet(2);
    const forget = (name) => on(members[0])(`fleet forget ${name}`);
    expect(await forget('b')).toMatchObject({ code: 2, stderr: expect.stringContaining('b is connected') });
    expect(await forget('z')).toMatchObject({ code: 2, stderr: expect.stringContaining('no member z') });
    await members[1].plane.close();
    await expect.poll(states).toEqual(['a in_sync 0', 'b away 0']);
    expect(await forget('b')).toMatchObject({ code: 0 });
    expect(await states()).toEqual(['a in_sync 0']);
  });

  test('status waits for members to be in sync, and gives up with the reason', async () => {
    const { members, etcd } = await startFleet(1);
    const sockctl = on(members[0]);
    const waiting = sockctl('fleet status --wait 2 --timeout 0');
    const gaveUp = (reason) => ({ code: 75, stderr: expect.stringContaining(reason) });
    await expect.poll(() => sockctl('fleet status --wait 2 --timeout 100ms')).toMatchObject(gaveUp('1 of the 2'));
    await startMember(etcd.endpoints, 'b');
    expect(await waiting).toMatchObject({ code: 0, stdout: expect.stringContaining('2 in_sync') });
    await etcd.nodes[0].kill();
    await expect.poll(() => sockctl('fleet status --wait 1 --timeout 100ms')).toMatchObject(gaveUp('out of reach'));
  });

  test('a rollback by a member that does not know of a rename reaches one that does', async () => {
    const { plane, etcd } = await afterRelease(({ records }) =>
      records.int('shop.limit', { default: 1, renamedFrom: 'shop.quota' }),
    );
    await plane.fleet.push({ records: { limit: 7 } });
    const old = await startMember(etcd.endpoints, 'c', {
      declare: ({ records }) => records.int('shop.quota', { default: 1 }),
    });
    await expect
      .poll(async () => (await plane.fleet.status()).members[2])
      .toMatchObject({ state: 'in_sync', version: 2 });
    await old.plane.fleet.push({ rollbackTo: 1 });
    expect([plane, old.plane].map(({ records }) => records.get('quota').value)).toEqual([5, 5]);
    expect((await plane.fleet.status()).members[1].state).toBe('in_sync');
  });

  test('a file that a restored etcd has forgotten is drift, until a sync removes it', async () => {
    const folder = tempFolder();
    const { etcd, fleet, states } = await startFleet(1, { managedFiles: { page: { path: folder.at('page') } } });
    await fleet.push({ records: { size: 20 } });
    await etcd.ctl('snapshot', 'save', etcd.folder.at('snapshot'));
    await fleet.push({ records: { motto: 'lost' }, files: { page: 'lost' } });
    await restoreEtcd(etcd, etcd.folder.at('snapshot'));
    await expect.poll(states).toEqual(['a ahead 2']);
    for (const size of [30, 40]) await fleet.push({ records: { size } });
    await expect.poll(states).toEqual(['a drifted 4']);
    expect((await fleet.status()).members[0].error).toBe('Changed here: shop.motto, page.');
    await fleet.push({ sync: true });
    await expect.poll(states).toEqual(['a in_sync 5']);
    expect(fs.existsSync(folder.at('page'))).toBe(false);
  });
});
