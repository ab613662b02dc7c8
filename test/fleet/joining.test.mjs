import { describe } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { sideBySide } from '../support/fleet-faults.mjs';
import { tempFolder } from '../support/project.mjs';

const problemsOf = async (member) =>
  (await member.call('get_server_status')).result.data.problem_details.map(({ kind, subject }) => `${kind} ${subject}`);

describe.skipIf(!HAS_ETCD)('a member that joins', () => {
  sideBySide('or catches up', {
    async 'skips what it does not declare, and takes it after an upgrade'({ join, until, expect }) {
      const folder = tempFolder();
      const stateDir = folder.at('state');
      const upgraded = (name) => ({
        declare: ({ records }) => records.int('shop.extra', { default: 1 }),
        managedFiles: { page: { path: folder.at(name) } },
      });
      const a = await join('a', {}, upgraded('a.page'));
      await until('a in_sync 0');
      await a.plane.fleet.push({ records: { size: 20, extra: 2 }, files: { page: 'text' } });
      const old = await join('b', {}, { stateDir });
      await until('a in_sync 1', 'b in_sync 1');
      expect(old.size.value).toBe(20);
      expect(await problemsOf(old)).toEqual(['unknown_record shop.extra', 'unknown_record file:page']);
      await expect(a.plane.fleet.push({ records: { extra: 3 } })).rejects.toThrow('b: shop.extra: there is no such');
      expect(await a.push(30)).toMatchObject({ version: 2, members: 2 });
      expect(await a.plane.fleet.push({ sync: true })).toMatchObject({ version: 3, members: 2 });
      await old.plane.config.commit({ records: { size: 31 } });
      await old.plane.close();

      const b = await join('b', {}, { stateDir, ...upgraded('b.page') });
      await expect.poll(() => folder.exists('b.page')).toBe(true);
      await until('a in_sync 3', 'b drifted 3');
      expect((await b.plane.fleet.status()).members[1].error).toBe('Changed here: shop.size.');
      expect((await problemsOf(b)).join()).not.toContain('unknown_record');
    },
  });
});
