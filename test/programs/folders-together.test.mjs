import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startEtcd } from '../support/etcd.mjs';
import { startMember } from '../support/fleet.mjs';
import { has, tempFolder } from '../support/project.mjs';
import { startService } from '../support/shared.mjs';

/** A folder of sites that holds a.conf, and a file from a template. */
function web() {
  const folder = tempFolder();
  folder.write('sites/a.conf', 'a');
  folder.write('env.liquid', 'first');
  const managedFiles = {
    sites: { path: folder.at('sites'), folder: true, onDrift: 'refuse' },
    env: { path: folder.at('env'), template: folder.at('env.liquid') },
  };
  return { folder, managedFiles, sites: () => fs.readdirSync(folder.at('sites')) };
}

test("a follower's files and template outlast a takeover, and can be rolled back after it", async () => {
  const { folder, managedFiles, sites } = web();
  const service = await startService(2, { managedFiles }, folder);
  const [leader, follower] = service.processes;
  const push = { files: { 'sites/b.conf': 'b', 'sites/a.conf': null }, templates: { env: 'second' } };
  await follower.run(({ plane }, request) => plane.config.commit(request), push);
  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  expect([sites(), folder.read('env'), (await service.call('admin_config_drift')).result.files]).toEqual([
    ['b.conf'],
    'second',
    [],
  ]);
  await service.call('admin_config_rollback');
  expect([sites(), folder.read('env')]).toEqual([['a.conf'], 'first']);
});

test.skipIf(!has('etcd'))(
  "a fleet's file reaches each folder, and an edit made by hand refuses the next push",
  async () => {
    const { endpoints } = await startEtcd();
    const [one, other] = [web(), web()];
    const { fleet } = (await startMember(endpoints, 'a', { folder: one.folder, managedFiles: one.managedFiles })).plane;
    await startMember(endpoints, 'b', { folder: other.folder, managedFiles: other.managedFiles });
    await expect
      .poll(async () => (await fleet.status()).members.map(({ state }) => state))
      .toEqual(['in_sync', 'in_sync']);
    await fleet.push({ files: { 'sites/b.conf': 'b' } });
    expect([one.sites(), other.sites()]).toEqual(Array(2).fill(['a.conf', 'b.conf']));
    other.folder.write('sites/b.conf', 'by hand');
    await expect(fleet.push({ files: { 'sites/b.conf': 'c' } })).rejects.toThrow(/b: .*changed by hand/);
    expect([one, other].map(({ folder }) => folder.read('sites/b.conf'))).toEqual(['b', 'by hand']);
  },
);
