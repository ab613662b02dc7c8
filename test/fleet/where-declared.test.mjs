import { describe, expect, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { startFleet, startMember } from '../support/fleet.mjs';
import { cli } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

/** `a` is a plain member, and `edge` also has files and records of its own. */
async function start() {
  const { etcd, members, fleet, states } = await startFleet(1);
  const folder = tempFolder();
  const managedFiles = { cert: { path: folder.at('cert') }, key: { path: folder.at('key'), secret: true } };
  const edge = await startMember(etcd.endpoints, 'edge', {
    managedFiles,
    declare({ records }) {
      records.int('shop.edge.port', { default: 80, max: 999 });
      records.map('shop.edge.tokens', { default: {}, secret: true });
    },
  });
  await expect.poll(states).toContain('edge in_sync 0');
  const apply = (content, ...flags) =>
    cli(['--socket', members[0].socket, 'fleet', 'apply', '-', ...flags], { stdin: JSON.stringify(content) });
  return { etcd, fleet, states, folder, apply, edge, onEdge: (name) => edge.plane.records.get(name).value };
}

describe.skipIf(!HAS_ETCD)('members of several roles', () => {
  test('take what they declare, whichever of them pushes, and block no later push', async () => {
    const { apply, fleet, edge, states, folder, onEdge } = await start();
    const content = { records: { size: 20, edge: { port: 443 } }, files: { cert: 'one' } };
    expect(await apply(content)).toMatchObject({ code: 2, stderr: expect.stringContaining('no such record') });
    await expect(edge.plane.fleet.push(content)).rejects.toThrow(/a: shop.edge.port: there is no such record/);
    expect((await apply(content, '--where-declared', '--dry-run')).stdout).toMatch(
      /On edge:\n.*\+ shop.edge.port: 443/s,
    );
    expect(await apply(content, '--where-declared')).toMatchObject({ code: 0 });
    expect([await states(), onEdge('shop.edge.port'), folder.read('cert')]).toEqual([
      ['a in_sync 1', 'edge in_sync 1'],
      443,
      'one',
    ]);

    expect((await apply({ files: { cert: 'two' } }, '--where-declared')).stdout).toContain('and 1 changed');
    await fleet.push({ rollbackTo: 1 });
    expect(folder.read('cert')).toBe('one');
    await fleet.push({ records: { size: 30 } });
    expect(await fleet.push({ sync: true })).toMatchObject({ version: 5, members: 2 });
  });

  test('refuse a name that none declares, a bad value, and a secret before it is in etcd', async () => {
    const { etcd, fleet, folder, onEdge } = await start();
    const push = (change) => fleet.push({ ...change, whereDeclared: true });
    await expect(push({ records: { edge: { prot: 1 } } })).rejects.toThrow('edge.prot: there is no such record');
    await expect(push({ files: { crt: 'x' } })).rejects.toThrow('crt: there is no such managed file');
    await expect(push({ records: { 'edge.port': 1000 } })).rejects.toThrow(/edge: shop.edge.port: the value/);
    const secrets = { records: { edge: { tokens: { alice: 'hunter22' } } }, files: { key: 'swordfish' } };
    await expect(push(secrets)).rejects.toThrow(/secret, shop.edge.tokens, key,.*--allow-secrets/);
    const { header } = JSON.parse((await etcd.ctl('get', 'x', '--write-out=json')).stdout);
    for (let revision = 1; revision <= header.revision; revision++) {
      const body = JSON.stringify({ key: btoa('/'), range_end: btoa('0'), revision });
      const { kvs = [] } = await (await fetch(`${etcd.endpoints[0]}/v3/kv/range`, { method: 'POST', body })).json();
      expect(kvs.map(({ value }) => atob(value)).join()).not.toMatch(/alice|hunter22|swordfish/);
    }
    await fleet.push({ ...secrets, whereDeclared: true, allowSecrets: true }, { comment: 'to hunter22' });
    expect([onEdge('shop.edge.tokens'), folder.read('key')]).toEqual([{ alice: 'hunter22' }, 'swordfish']);
    expect(JSON.stringify(await fleet.history())).not.toContain('hunter22');
  });
});
