import { describe } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { sideBySide } from '../support/fleet-faults.mjs';
import { startLink } from '../support/link.mjs';
import { run } from '../support/processes.mjs';
import { load, ROOT, tempFolder } from '../support/project.mjs';
import { freePort } from '../support/wire.mjs';

const statusOf = async (member) => JSON.stringify(await member.call('get_server_status'));
const { digestOf } = load('./dist/src/config/commit/contents.js');

async function putVersion({ etcd, root }, version, content) {
  const text = JSON.stringify({ format: 1, version, comment: '', records: [], files: [], synced: 0, ...content });
  const pointer = { format: 1, version, id: `${version}`, digest: digestOf(text) };
  await etcd.ctl('put', `${root}documents/${version}`, text);
  await etcd.ctl('put', `${root}state/current`, JSON.stringify(pointer));
}

/** Damages a key, does what the error says, and pushes. */
const withDamaged = (keyOf, value) => async (tools) => {
  const { join, until, etcd, root, expect } = tools;
  const a = await join('a');
  await until('a in_sync 0');
  await a.push(20);
  const { id } = JSON.parse((await etcd.ctl('get', `${root}state/current`, '--print-value-only')).stdout);
  const key = root + keyOf(id);
  await etcd.ctl('put', key, value);
  const message = await (key.endsWith('failure') ? a.plane.fleet.status().catch(String) : a.push(30));
  expect(message).toContain(`${key} in etcd is damaged`);
  if (key.includes('/state/')) await expect.poll(() => statusOf(a)).toContain(`cannot follow the fleet. ${key}`);
  expect(a.seen).toEqual([20]);
  await etcd.ctl(.../"etcdctl (.*?)"/.exec(message)[1].split(' '));
  expect(await a.push(30)).toMatchObject({ version: 2 });
  await until('a in_sync 2');
  expect(await statusOf(a)).not.toContain('damaged');
};

const runHost = (fleet, body) => {
  const source = `
    const fs = require('fs'), { setTimeout: sleep } = require('timers/promises');
    const make = (more) => require('sockctl').createControlPlane({
      socket: ${JSON.stringify(tempFolder().at('admin.sock'))}, thread: false, fleet: ${JSON.stringify(fleet)}, ...more });
    const held = () => [fs.readdirSync('/dev/fd').length, process.getActiveResourcesInfo().filter((kind) => /Timeout|TCP/.test(kind))].join();
    (async () => { ${body} })()`;
  return run([process.execPath, '-e', source], { cwd: ROOT });
};

describe.skipIf(!HAS_ETCD)('a fleet whose etcd', () => {
  sideBySide('holds what cannot be used reports it, changes nothing, and has a way out', {
    'a damaged pointer': withDamaged(() => 'state/current', '{"format":1,"version":9,"id":"../x","digest":""}'),
    'a damaged push record': withDamaged(() => 'state/push', '{'),
    'a damaged document': withDamaged((id) => `documents/${id}`, '{"format":1}'),
    'a damaged history': withDamaged(() => 'history', '[]'),
    'a damaged note of a failure': withDamaged(() => 'failure', 'null'),
    async 'a damaged or later report'({ join, until, etcd, root, expect }) {
      const a = await join('a');
      await until('a in_sync 0');
      for (const [at, value] of ['{', '{"format":2}'].entries()) {
        await etcd.ctl('put', `${root}members/reports/a`, value);
        expect((await a.plane.fleet.status()).members[0].error).toMatch([/at the next push/, /Upgrade/][at]);
        await a.push(20 + at);
        await until(`a in_sync ${at + 1}`);
      }
    },
    async 'a later document, pointer or push record'(tools) {
      const { join, etcd, root, expect } = tools;
      const a = await join('a');
      await putVersion(tools, 1, { format: 2, records: [{ name: 'shop.size', value: 20, version: 1 }] });
      for (const key of ['documents/1', 'state/push', 'state/current']) {
        if (key.startsWith('state')) await etcd.ctl('put', root + key, '{"format":2}');
        await expect.poll(() => statusOf(a)).toContain(`${root + key} in etcd has format 2`);
        expect(await a.push(30)).toContain('Upgrade sockctl');
      }
      expect(a.seen).toEqual([]);
    },
    async 'a document that names what it may not'(tools) {
      const { expect } = tools;
      const folder = tempFolder();
      const declare = ({ records }) => records.int('shop.cores', { default: 2, access: 'read_only' });
      const a = await tools.join('a', {}, { declare, managedFiles: { page: { path: folder.at('page') } } });
      const bad = [
        ['files', 'page', { path: folder.at('other') }],
        ['records', 'shop.cores', 4],
        ['records', 'shop.motto', { a: 1 }],
      ];
      for (const [at, [kind, name, value]] of bad.entries()) {
        const version = at + 1;
        const content = { records: [{ name: 'shop.size', value: 20, version }], files: [] };
        content[kind].push({ name, value, version });
        await putVersion(tools, version, content);
        await expect.poll(() => a.log.find((line) => line.version === version)?.message).toContain(name);
        await tools.until('a refused 0');
      }
      expect(a.seen).toEqual([]);
      const files = [folder.at('other'), '__proto__'].map((name) => ({ name, value: 'text', version: 6 }));
      await putVersion(tools, 6, { files, records: [{ name: '__proto__', value: { polluted: true }, version: 6 }] });
      await tools.until('a in_sync 6');
      expect([a.seen, folder.exists('other'), folder.exists('page'), {}.polluted]).toEqual([
        [],
        false,
        false,
        undefined,
      ]);
      expect(await a.plane.fleet.push({ records: { size: 30 }, replace: true })).toMatchObject({ version: 7 });
      await tools.until('a in_sync 7');
    },
    async 'a file that no member declares any more'(tools) {
      const a = await tools.join('a');
      await putVersion(tools, 1, { files: [{ name: 'gone', value: 'text', version: 1 }] });
      await tools.until('a in_sync 1');
      tools.expect(await statusOf(a)).toContain('unknown_record');
      await a.plane.fleet.push({ files: { gone: null } });
      await tools.until('a in_sync 2');
      tools.expect(await statusOf(a)).not.toContain('unknown_record');
    },
    async 'a value that no longer fits its record'({ join, until, expect }) {
      const stateDir = tempFolder().at('state');
      const upTo = (max) => ({ stateDir, declare: ({ records }) => records.int('shop.n', { default: 1, max }) });
      const [a, b] = [await join('a', {}, { ...upTo(9), stateDir: undefined }), await join('b', {}, upTo(9))];
      await until('a in_sync 0', 'b in_sync 0');
      await a.plane.fleet.push({ records: { n: 9 } });
      await b.plane.config.commit({ records: { n: 2 } });
      await b.plane.close();
      await join('b', {}, upTo(5));
      await until('a in_sync 1', 'b drifted 1');
      expect(await a.push(20)).toMatchObject({ version: 2, members: 2, notes: [] });
    },
    async 'a long history'({ join, until, etcd, root, expect }) {
      const a = await join('a');
      await until('a in_sync 0');
      for (let size = 1; size <= 22; size++) await a.push(size);
      const versions = (await a.plane.fleet.history()).map(({ version }) => version);
      expect(versions).toEqual(Array.from({ length: 20 }, (_, at) => 22 - at));
      const { stdout } = await etcd.ctl('get', '--prefix', '--keys-only', `${root}documents/`);
      expect(stdout.match(/documents/g)).toHaveLength(20);
      await expect(a.plane.fleet.push({ rollbackTo: 2 })).rejects.toThrow('has no version 2');
      await a.plane.fleet.push({ rollbackTo: 3 });
      expect(a.size.value).toBe(3);
    },
  });

  sideBySide('is out of reach works on by itself', {
    async 'at the start and later'({ join, until, etcd, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      link.silence();
      const a = await join('a', { endpoints: [link.url], revertAfterMs: 2000 });
      for (const size of [11, 12]) {
        link.silence();
        await expect.poll(() => statusOf(a)).toContain('is out of reach');
        expect((await a.apply({ size })).error).toBeUndefined();
        expect(await a.push(20)).toContain('out of reach');
        expect(a.size.value).toBe(size);
        link.heal();
        await expect.poll(() => statusOf(a)).not.toContain('out of reach');
        await until('a in_sync 0');
      }
    },
    async 'unref lets the process end'({ settings, etcd, expect }) {
      for (const endpoints of [etcd.endpoints, [`http://127.0.0.1:${await freePort()}`]]) {
        const body = 'await make({ unref: true }).listen(); await sleep(200)';
        expect(await runHost(settings('a', { endpoints }), body)).toMatchObject({ code: 0 });
      }
    },
    async 'closing during a push leaves no descriptor or timer'({ settings, etcd, join, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      const folder = tempFolder();
      const body = `
          const first = make({ fleet: undefined }); await first.listen(); await first.close(); process.stdout; process.stderr; await sleep(50);
          const [before, plane] = [held(), make()];
          const size = plane.records.int('shop.size', { default: 10 });
          await plane.listen();
          while ((await plane.fleet.status()).members.length < 2) await sleep(20);
          await sleep(100);
          const pushing = plane.fleet.push({ records: { 'shop.size': 20 } }, { waves: [2], bakeSeconds: 60 }).catch(() => {});
          while (!fs.existsSync(${JSON.stringify(folder.at('silent'))})) await sleep(20);
          // The next beat is under way by then.
          await sleep(1200);
          await plane.close();
          await sleep(50);
          console.log(size.value, held() === before || [before, held()]);`;
      // Its deadline sets the pace of the heartbeats.
      const b = await join('b', { revertAfterMs: 4000 });
      const ended = runHost(settings('a', { endpoints: [link.url], revertAfterMs: 60_000 }), body);
      await expect
        .poll(async () => (await b.plane.fleet.status()).members.map(({ state }) => state))
        .toEqual(['trying', 'trying']);
      await expect.poll(() => b.seen).toEqual([20]);
      link.silence();
      folder.write('silent', '');
      expect(await ended).toMatchObject({ code: 0, stdout: '10 true\n' });
    },
  });
});
