import { describe } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { sideBySide } from '../support/fleet-faults.mjs';
import { startLink } from '../support/link.mjs';
import { load, tempFolder } from '../support/project.mjs';

const { deferred } = load('./dist/src/support/deferred.js');
const problemsOf = async (member) =>
  (await member.call('get_server_status')).result.data.problem_details.map(({ kind, subject }) => `${kind} ${subject}`);

const isReady = async ({ plane }) => (await plane.health.run()).isReady;
const withPort = { declare: ({ records }) => records.int('shop.port', { default: 80, update: 'restart' }) };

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
      await expect.poll(() => problemsOf(b)).toEqual([]);
      await expect.poll(async () => (await b.plane.fleet.status()).members[1].error).toBe('Changed here: shop.size.');
      expect(b.plane.records.describe('shop.extra').value).toBe(2);
    },
    async 'is not ready until it has seen its fleet, even an empty one'({ join, etcd, expect }) {
      const [link, stateDir] = [await startLink(etcd.endpoints[0]), tempFolder().at('state')];
      const start = () => join('a', { endpoints: [link.url], revertAfterMs: 2000 }, { stateDir });
      link.silence();
      const first = await start();
      expect([await isReady(first), await problemsOf(first)]).toEqual([
        false,
        expect.arrayContaining([expect.stringMatching(/^not_configured fleet/)]),
      ]);
      await first.plane.config.commit({ records: { size: 11 } });
      await first.plane.close();
      const second = await start();
      expect(await isReady(second)).toBe(false);
      link.heal();
      await expect.poll(() => isReady(second)).toBe(true);
      await second.plane.close();
      link.silence();
      expect(await isReady(await start())).toBe(true);
    },
    async 'is not ready on the default of a restart record, unless it was running before'({ join, until, expect }) {
      const a = await join('a', {}, withPort);
      await until('a in_sync 0');
      await a.plane.fleet.push({ records: { port: 81 } });
      const options = { ...withPort, stateDir: tempFolder().at('state') };
      const b = await join('b', {}, options);
      await until('a in_sync 1', 'b in_sync 1');
      expect([await isReady(a), await isReady(b)]).toEqual([true, false]);
      expect(b.plane.config.status().problems.join()).toMatch(/default of shop.port.*wait_ms/);
      await b.plane.close();
      expect(await isReady(await join('b', {}, options))).toBe(true);
    },
    async 'with waitMs starts on the version, in every process'({ join, spawn, until, expect }) {
      const a = await join('a', {}, withPort);
      await until('a in_sync 0');
      await a.plane.fleet.push({ records: { size: 20, port: 81 } });
      const options = { folder: tempFolder(), shared: true };
      const both = await Promise.all([1, 2].map(() => spawn('b', { waitMs: 50_000 }, options)));
      const look = async ({ plane, size, port }) => [size.value, port.value, (await plane.health.run()).isReady];
      for (const one of both) expect(await one.run(look)).toEqual([20, 81, true]);
      await until('a in_sync 1', 'b in_sync 1');
    },
    async 'with waitMs starts without etcd in the end, and no process is ready'({ spawn, etcd, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      link.silence();
      const [fleet, options] = [
        { endpoints: [link.url], waitMs: 50 },
        { folder: tempFolder(), shared: true },
      ];
      for (const one of [await spawn('a', fleet, options), await spawn('a', fleet, options)])
        expect(await one.run(({ plane }) => plane.config.status().problems.join())).toContain('started with no state');
    },
    async 'undoes a version that fails a check, and takes the push that arrives meanwhile'({ join, until, expect }) {
      const a = await join('a');
      await until('a in_sync 0');
      await a.push(20);
      const b = await join(
        'b',
        {},
        { declare: ({ health, records }) => health.check('room', () => records.describe('shop.size').value !== 20) },
      );
      await until('a in_sync 1', 'b refused 0');
      expect([b.seen, await isReady(b)]).toEqual([[20, 10], false]);
      expect((await a.plane.fleet.status()).members[1].error).toMatch(/again later. The health check room failed/);
      await until('a in_sync 1', 'b trying 0');
      expect(await b.push(30)).toMatchObject({ version: 2, members: 2 });
      await until('a in_sync 2', 'b in_sync 2');
      expect(await isReady(b)).toBe(true);
    },
    async 'does not try again a version that killed it'({ join, spawn, until, expect }) {
      // On a busy machine a stall would undo the version before it could kill the process.
      const limits = { unresponsiveMs: 60_000 };
      const a = await join('a', {}, { limits });
      await until('a in_sync 0');
      expect(await a.push(20)).toMatchObject({ version: 1 });
      const declare = ({ size }) => setInterval(() => size.value === 20 && process.exit(9), 300).unref();
      const options = { folder: tempFolder(), declare, limits };
      const first = await spawn('b', {}, options);
      await expect.poll(() => first.size().catch(String)).toMatch(/It ended/);
      const b = await spawn('b', {}, options);
      await until('a in_sync 1', 'b refused 0');
      expect(await b.run(({ atDeclaration }) => atDeclaration)).toBe(10);
      expect((await b.status()).members[1].error).toMatch(/once the fleet's version changes. The service ended/);
      expect(await a.push(30)).toMatchObject({ version: 2, members: 2 });
      await until('a in_sync 2', 'b in_sync 2');
    },
    async "shows the fleet's version beside its own"({ join, until, expect }) {
      const a = await join('a');
      await until('a in_sync 0');
      await a.push(20);
      await a.push(30);
      const b = await join('b');
      await until('a in_sync 2', 'b in_sync 2');
      await b.plane.config.commit({ records: { size: 5 }, comment: 'fleet version 9, by me' });
      await a.push(40);
      const { versions } = (await b.call('admin_config_history', {})).result;
      expect(versions.map(({ fleet_version }) => fleet_version)).toEqual([3, undefined, 2]);
    },
    async 'lets a local change go before its retry'({ join, until, expect }) {
      const slow = ({ records }) => records.int('shop.slow', { default: 0 });
      const a = await join('a', {}, { declare: slow });
      await until('a in_sync 0');
      await a.plane.fleet.push({ records: { slow: 1 } });
      let attempts = 0;
      const { promise: released, resolve: release } = deferred();
      const hook = (value) => {
        if (value === 0) return;
        if (++attempts === 1) throw new Error('Not yet.');
        return released;
      };
      const b = await join('b', {}, { declare: (plane) => slow(plane).onChange(hook) });
      await expect.poll(() => attempts).toBe(2);
      const changing = b.plane.config.commit({ records: { size: 11 } });
      await expect.poll(() => b.plane.config.status().problems.join()).toContain('gave way');
      release();
      await changing;
      await until('a in_sync 1', 'b in_sync 1');
    },
  });
});
