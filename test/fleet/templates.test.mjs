import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { startMember } from '../support/fleet.mjs';
import { cli } from '../support/processes.mjs';
import { fixture, tempFolder } from '../support/project.mjs';

const PUSHED = 'pushed {{ records["shop.size"] }}\n';

/** A member whose files each have a template on disk that gives the member's name. */
function join(etcd, name, files = ['env'], more = {}) {
  const folder = tempFolder();
  folder.write('own.liquid', name);
  const declare = (file) => [file, { path: folder.at(file), template: folder.at('own.liquid'), ...more }];
  return startMember(etcd.endpoints, name, { folder, managedFiles: Object.fromEntries(files.map(declare)) });
}

async function start(...declared) {
  const etcd = await startEtcd();
  const members = await Promise.all(declared.map((args, at) => join(etcd, 'ab'[at], ...args)));
  const { fleet } = members[0].plane;
  const states = async () => (await fleet.status()).members.map(({ state }) => state);
  await expect.poll(states).toEqual(members.map(() => 'in_sync'));
  const run = (words, stdin) => cli(['--socket', members[0].socket, 'fleet', ...words.split(' ')], { stdin });
  return { etcd, members, fleet, states, run, contents: () => members.map(({ folder }) => folder.read('env')) };
}

describe.skipIf(!HAS_ETCD)('a template in a fleet', () => {
  test('is tried, pushed, shown, exported and taken back', async () => {
    const { etcd, fleet, run, contents } = await start([], []);
    await fleet.push({ records: { size: 20 } });
    const push = JSON.stringify({ templates: { env: PUSHED } });
    expect((await run('apply - --dry-run', push)).stdout).toContain('pushed 20');
    await expect(fleet.push({ templates: { env: '{{ nothing }}' } })).rejects.toThrow(/own.liquid: .*line:1/);
    await expect(fleet.push({ templates: { env: 'x' } }, {}, { isOwner: false })).rejects.toThrow('only root');
    expect(contents()).toEqual(['a', 'b']);
    expect((await run('apply -', push)).code).toBe(0);
    expect(contents()).toEqual(['pushed 20\n', 'pushed 20\n']);
    const { stdout } = await etcd.ctl('get', '--prefix', '/sockctl/', '--print-value-only');
    expect(stdout.match(/"format":(?!1).{12}/g)).toEqual(['"format":2,"version":']);
    expect((await fleet.changes(2)).files).toMatchObject([{ diff: expect.stringContaining(`+${PUSHED}`) }]);
    const exported = (await run('export')).stdout;
    await fleet.push({ templates: { env: 'third' } });
    await fleet.push({ revert: 3 });
    expect(contents()).toEqual(['pushed 20\n', 'pushed 20\n']);
    await fleet.push({ rollbackTo: 1 });
    expect(contents()).toEqual(['a', 'b']);
    await run('apply -', exported);
    expect(contents()).toEqual(['pushed 20\n', 'pushed 20\n']);
  });

  test('drifts when a member reloads its own, until a sync', async () => {
    const { members, fleet, states, contents } = await start([], []);
    await fleet.push({ templates: { env: 'fleet' } });
    await members[1].plane.config.reload();
    await expect.poll(states).toEqual(['in_sync', 'drifted']);
    await fleet.push({ sync: true });
    expect(contents()).toEqual(['fleet', 'fleet']);
  });

  test('goes where it is declared, and is a secret if its file is', async () => {
    const { members, fleet } = await start([[]], [['env'], { secret: true }]);
    const change = { templates: { env: 'swordfish' }, whereDeclared: true };
    await expect(fleet.push({ templates: change.templates })).rejects.toThrow('no such managed file');
    await expect(fleet.push(change)).rejects.toThrow('--allow-secrets');
    await fleet.push({ ...change, allowSecrets: true });
    expect(members[1].folder.read('env')).toBe('swordfish');
    for (const { plane } of members)
      expect(JSON.stringify([await plane.fleet.export(), await plane.fleet.changes(1)])).not.toContain('swordfish');
  });

  test('is read from a stored document of format 2, which never changes', async () => {
    const etcd = await startEtcd();
    const document = fs.readFileSync(fixture('fleet-v2/document'), 'utf8');
    const digest = 'sha256:a2da5d49756ed55f28bbefe35e69a4e94e3fae491e1586b17bfce3d600889e57';
    await etcd.ctl('put', '/sockctl/shop/documents/ab', document);
    await etcd.ctl('put', '/sockctl/shop/state/current', JSON.stringify({ format: 1, version: 2, id: 'ab', digest }));
    const { folder } = await join(etcd, 'a', ['env', 'other']);
    await expect.poll(() => [folder.read('env'), folder.read('other')]).toEqual(['pushed 20\n', 'a']);
  });
});
