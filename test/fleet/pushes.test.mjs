import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet, startMember } from '../support/fleet.mjs';
import { tempFolder } from '../support/project.mjs';

describe.skipIf(!HAS_ETCD)('a fleet', () => {
  test('takes a push in waves, and one that is refused or unhealthy is on no member afterwards', async () => {
    const { members, fleet, states, sizes } = await startFleet(4);
    const [a, b, c, d] = members;
    const waves = [];
    const progress = (_amount, text) => /baking/.test(text) && waves.push(sizes().join());
    const pushed = await fleet.push({ records: { size: 20 } }, { waves: [1, '50%'], bakeSeconds: 0.1 }, { progress });
    expect(pushed).toEqual({ version: 1, members: 4, changed: 4, waves: [1, 2, 4], notes: [] });
    expect([...new Set(waves)]).toEqual(['20,10,10,10', '20,20,10,10', '20,20,20,20']);
    expect(await states()).toEqual(members.map(({ name }) => `${name} in_sync 1`));
    expect(d.plane.config.status().confirmBy).toBeUndefined();

    c.plane.records.rule((next) => (next(c.size) === 30 ? 'Not 30.' : undefined));
    await expect(fleet.push({ records: { size: 30 } })).rejects.toThrow(
      'The push was refused, and nothing was changed.\nc: Not 30.',
    );
    expect(await fleet.push({ records: { size: 31 } }, { dryRun: true })).toMatchObject({ version: 1, changed: 4 });
    expect(a.seen).toEqual([20]);

    b.isSick = (size) => size === 40;
    c.refuses = (size) => size === 50;
    await expect(fleet.push({ records: { size: 40 } }, { waves: [1, 2] })).rejects.toThrow(
      /taken back.\nb: The health check size failed/,
    );
    expect([sizes(), d.seen]).toEqual([[20, 20, 20, 20], [20]]);
    await expect(fleet.push({ records: { size: 50 } })).rejects.toThrow(/taken back.\nc: .*50 is refused$/);
    expect(sizes()).toEqual([20, 20, 20, 20]);
    expect(await fleet.status()).toMatchObject({
      version: 1,
      push: undefined,
      failure: { reasons: [expect.stringMatching(/^c: /)] },
    });
  });

  test('has one push at a time, which any member can abort', async () => {
    const { members, fleet, sizes } = await startFleet(2);
    const pushing = fleet.push({ records: { size: 20 } }, { bakeSeconds: 60 }).catch((error) => error);
    await expect.poll(sizes).toEqual([20, 10]);
    await expect(members[1].plane.fleet.push({ records: { size: 30 } })).rejects.toThrow('a is pushing version 1');
    await members[1].plane.fleet.abort({ who: { name: 'root' } });
    expect((await pushing).message).toBe('The push was taken back.\nroot aborted it, on b.');
    expect(sizes()).toEqual([10, 10]);
    await expect(fleet.abort()).rejects.toThrow('No push is in progress');
  });

  test('shows a local change as drift until a push names it or a sync runs, and can go back', async () => {
    const { members, fleet, states, sizes, etcd } = await startFleet(2);
    const [a, b] = members;
    await fleet.push({ records: { size: 20 } }, { comment: 'larger' });
    await b.plane.config.commit({ records: { size: 21 } });
    await fleet.push({ records: { motto: 'new' } });
    expect([await states(), sizes()]).toEqual([
      ['a in_sync 2', 'b drifted 2'],
      [20, 21],
    ]);
    await fleet.push({ sync: true });
    expect([await states(), sizes()]).toEqual([
      ['a in_sync 3', 'b in_sync 3'],
      [20, 20],
    ]);

    await fleet.push({ records: { motto: 'only' }, replace: true });
    expect(sizes()).toEqual([10, 10]);
    await fleet.push({ rollbackTo: 1 });
    expect([sizes(), a.motto.value]).toEqual([[20, 20], 'fresh']);
    expect((await fleet.history()).map(({ comment }) => comment)).toEqual([
      'rollback to version 1',
      '',
      'sync',
      '',
      'larger',
    ]);
    const late = await startMember(etcd.endpoints, 'c');
    await expect.poll(states).toContain('c in_sync 5');
    expect(late.seen).toEqual([20]);
  });

  test('a member reports no form of the old secret or the new when its program refuses a push', async () => {
    const folder = tempFolder();
    const template = folder.write('page.liquid', '{{ records["shop.key"] | upcase | base64_encode | quote }}');
    const apply = ['sh', '-c', 'if [ -e broken ]; then cat loaded page; exit 1; fi; cp page loaded'];
    const page = { path: folder.at('page'), template, apply, cwd: folder.root };
    const { fleet } = await startFleet(1, { managedFiles: { page } });
    await fleet.push({ records: { key: 'hunter22' }, allowSecrets: true });
    folder.write('broken', '');
    const error = await fleet.push({ records: { key: 'swordfish' }, allowSecrets: true }).catch(String);
    expect(error).toContain('"********""********"');
    const shown = JSON.stringify([error, await fleet.status(), await fleet.history()]);
    for (const secret of ['HUNTER22', 'SWORDFISH']) expect(shown).not.toContain(btoa(secret));
  });

  test('pushes files, and refuses a secret unasked and what etcd has no room for', async () => {
    const folder = tempFolder();
    const { fleet } = await startFleet(1, { managedFiles: { page: { path: folder.at('page') } } });
    await fleet.push({ files: { page: { base64: 'AP8=' } } });
    expect(folder.read('page')).toBe('\0\ufffd');
    await expect(fleet.push({ records: { key: 'hunter22' } })).rejects.toThrow(/shop.key.*--allow-secrets/);
    await fleet.push({ records: { key: 'hunter22' }, allowSecrets: true }, { comment: 'to hunter22' });
    expect(JSON.stringify(await fleet.history())).not.toContain('hunter22');
    await expect(fleet.push({ files: { page: 'x'.repeat(1_600_000) } })).rejects.toThrow('etcd has room for');
    expect(await fleet.push({ files: { page: 'x'.repeat(1_500_000) } })).toMatchObject({ version: 3 });
  });
});
