// What goes wrong between a member and etcd, and what the fleet then says.
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { startFleet, startMember } from '../support/fleet.mjs';
import { restoreEtcd, sideBySide, statesIn } from '../support/fleet-faults.mjs';
import { startLink } from '../support/link.mjs';
import { tempFolder } from '../support/project.mjs';

const ON_TRIAL = { waves: ['100%'], bakeSeconds: 3600 };
const statusOf = async (member) => JSON.stringify(await member.call('get_server_status'));

/** Passes requests on to etcd, but for those that `intercept` answers with a status and a body. */
async function startProxy(target, intercept) {
  const server = http.createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    const answer = await intercept(request.url, body);
    if (answer) return response.writeHead(answer[0]).end(JSON.stringify(answer[1]));
    const onward = http.request(target + request.url, { method: 'POST', agent: false }, (reply) =>
      reply.on('error', () => response.destroy()).pipe(response.writeHead(reply.statusCode)),
    );
    response.on('close', () => onward.destroy());
    onward.on('error', () => response.destroy()).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const writes = (key, body) =>
  JSON.parse(body || '{}').success?.some(({ request_put }) => request_put && atob(request_put.key).endsWith(key));

describe.skipIf(!HAS_ETCD)('between a member and etcd', () => {
  test('a learner of 3.6 is passed over', async () => {
    const { endpoints } = await startEtcd();
    const refusal = { code: 9, message: 'etcdserver: rpc not supported for learner' };
    const a = await startMember([await startProxy(endpoints[0], () => [400, refusal]), ...endpoints], 'a');
    await expect.poll(async () => statesIn(await a.plane.fleet.status())).toEqual(['a in_sync 0']);
  });

  test('a full etcd ends the push, and a member that cannot report says so and shows as away', async () => {
    const etcd = await startEtcd({ flags: ['--quota-backend-bytes=500000'] });
    const { members, fleet, states, sizes } = await startFleet(2, { etcd, fleet: { revertAfterMs: 2000 } });
    const pushing = fleet.push({ records: { size: 20 } }, ON_TRIAL).catch(String);
    await expect.poll(states).toEqual(['a trying 0', 'b trying 0']);
    const body = JSON.stringify({ key: btoa('junk'), value: btoa('x'.repeat(600_000)) });
    await fetch(`${etcd.endpoints[0]}/v3/kv/put`, { method: 'POST', body });
    expect(await pushing).toMatch(/taken back.*space exceeded/s);
    await expect.poll(states).toEqual(['a away 0', 'b away 0']);
    await expect.poll(() => statusOf(members[1])).toContain('space exceeded');
    await expect.poll(sizes).toEqual([10, 10]);
    await etcd.ctl('alarm', 'disarm');
    expect(await fleet.push({ records: { size: 30 } })).toMatchObject({ version: 1 });
    await expect.poll(states).toEqual(['a in_sync 1', 'b in_sync 1']);
    expect(await statusOf(members[1])).not.toContain('space exceeded');
  });

  test('a member whose reports alone are refused shows a problem until one is written', async () => {
    const { etcd, fleet, states } = await startFleet(1);
    let isRefused = false;
    const url = await startProxy(etcd.endpoints[0], (_, body) => isRefused && writes('reports/b', body) && [503, {}]);
    const b = await startMember([url], 'b', { fleet: { revertAfterMs: 2000 } });
    await fleet.push({ records: { size: 20 } });
    await expect.poll(states).toEqual(['a in_sync 1', 'b in_sync 1']);
    isRefused = true;
    await b.plane.config.commit({ records: { size: 5 } });
    await expect.poll(() => statusOf(b)).toContain('cannot report to the fleet shop');
    expect(await states()).not.toContain('b in_sync 1');
    isRefused = false;
    await expect.poll(states).toEqual(['a in_sync 1', 'b drifted 1']);
    await expect.poll(() => statusOf(b)).not.toContain('cannot report');
  });

  test('a report from before its member connected does not count as in sync', async () => {
    const { etcd, members, fleet } = await startFleet(2);
    await members[1].plane.close();
    const url = await startProxy(etcd.endpoints[0], (_, body) => writes('reports/b', body) && new Promise(() => {}));
    await startMember([url], 'b');
    await expect.poll(async () => (await fleet.status()).members[1].state).not.toBe('away');
    expect((await fleet.status()).members[1]).toMatchObject({
      state: 'trying',
      error: expect.stringContaining('not reported'),
    });
  });

  test('a member takes its name back from the claim of its earlier run, which a restore brings back', async () => {
    const etcd = await startEtcd();
    const options = { stateDir: tempFolder().at('state'), fleet: { revertAfterMs: 200_000 } };
    const { members } = await startFleet(1, { etcd, ...options });
    await etcd.ctl('snapshot', 'save', etcd.folder.at('snapshot'));
    await members[0].plane.close();
    const { fleet, states } = await startFleet(1, { etcd, ...options });
    await fleet.push({ records: { size: 20 } });
    await restoreEtcd(etcd, etcd.folder.at('snapshot'));
    await expect.poll(states).toEqual(['a ahead 1']);
  });

  test('a commit whose reply is lost, and which a restore undoes, is not told as taken back', async () => {
    const etcd = await startEtcd();
    const b = await startMember(etcd.endpoints, 'b');
    const url = await startProxy(etcd.endpoints[0], async (path, body) => {
      if (!writes('history', body)) return;
      await etcd.ctl('snapshot', 'save', etcd.folder.at('snapshot'));
      await fetch(etcd.endpoints[0] + path, { method: 'POST', body });
      while (b.plane.config.status().fleetPush) await new Promise((resolve) => setTimeout(resolve, 10));
      await restoreEtcd(etcd, etcd.folder.at('snapshot'));
      return [503, {}];
    });
    const { fleet } = (await startMember([url], 'a')).plane;
    await expect.poll(async () => statesIn(await fleet.status())).toEqual(['a in_sync 0', 'b in_sync 0']);
    await expect(fleet.push({ records: { size: 20 } })).rejects.toThrow(/etcd has lost it.*Keeping it: .*b/s);
    expect(b.size.value).toBe(20);
  });

  sideBySide('a push', {
    async 'waits for etcd just after the start, and after its lease has ended'({ join, expireLease, etcd, expect }) {
      const link = await startLink(etcd.endpoints[0]);
      link.silence();
      const a = await join('a', { endpoints: [link.url] });
      const pushing = a.push(20);
      link.heal();
      expect(await pushing).toMatchObject({ version: 1 });
      await expireLease('a');
      expect(await a.push(30, { dryRun: true })).toMatchObject({ version: 1, changed: 1 });
    },
    async 'whose member is killed is the last failure'({ join, spawn, until, expireLease, expect }) {
      const [a, b] = [await join('a'), await spawn('b')];
      const status = () => a.plane.fleet.status();
      await until('a in_sync 0', 'b in_sync 0');
      expect(await b.push(13)).toContain('taken back');
      void b.push(20, ON_TRIAL);
      await until('a trying 0', 'b trying 0');
      const { id } = (await status()).push;
      await b.stop('SIGKILL');
      await expireLease('b');
      await until('a in_sync 0', 'b away 0');
      await a.push(30, { dryRun: true });
      expect((await status()).failure).toMatchObject({ id, reasons: [expect.stringMatching(/stopped.* on b/)] });
      await a.push(30);
      expect((await status()).failure).toBeUndefined();
    },
    async 'is cancelled when the follower that made it closes'({ spawn, until, expect }) {
      const leader = await spawn('a', {}, { shared: true });
      const follower = await spawn('a', {}, { shared: true, folder: leader.folder });
      await until('a in_sync 0');
      void follower.push(20, ON_TRIAL);
      await until('a trying 0');
      await follower.run(({ plane }) => plane.close());
      await until('a in_sync 0');
      expect((await leader.status()).failure.reasons).toEqual(['a: the push was cancelled there.']);
    },
  });
});
