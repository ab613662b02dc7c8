import fs from 'node:fs';
import { expect, test } from 'vitest';
import { holdClock } from '../support/clock.mjs';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { cli } from '../support/processes.mjs';
import { fixture, tempFolder } from '../support/project.mjs';
import { inEach, startProcess, startService } from '../support/shared.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const HELD = 7004;
const TEMPLATE =
  'size {{ records["shop.pool.size"] }}{% if draining %} draining{% endif %}{% unless hosts["a.test"].up %} down{% endunless %}\n';

/** A plane with a records file, the rendered file `site` and the pushed file `list`. */
async function startShop({ folder = tempFolder(), declare = shopRecords, ...options } = {}) {
  const give = (records) => folder.write('records.yaml', JSON.stringify({ records }));
  if (!fs.existsSync(folder.at('records.yaml'))) {
    give({});
    folder.write('site.liquid', TEMPLATE);
  }
  const managedFiles = {
    site: { path: folder.at('site.conf'), template: folder.at('site.liquid') },
    list: { path: folder.at('list.txt') },
  };
  const paths = { stateDir: folder.at('state'), recordsFile: folder.at('records.yaml') };
  const shop = await startPlane({ folder, managedFiles, ...paths, ...options }, declare);
  const { config } = shop.plane;
  return {
    ...shop,
    config,
    give,
    hold: (...names) => config.hold({ names, reason: 'incident' }),
    held: () => (config.status().holds ?? []).map(({ name }) => name),
    problems: () => (config.status().problemDetails ?? []).map(({ kind, subject }) => `${kind} ${subject}`),
    async restart(more) {
      await shop.plane.close();
      return startShop({ folder, declare, ...options, ...more });
    },
  };
}

test('every way to change a held record is refused whole, with the reason', async () => {
  const { apply, call, hold, size, motto } = await startShop();
  await apply({ motto: 'calm' });
  await hold('motto');
  for (const [method, params] of [
    ['admin_config_apply', { records: { motto: 'loud', 'pool.size': 20 } }],
    ['admin_config_apply', { records: { motto: 'loud' }, dry_run: true }],
    ['admin_config_apply', { records: { motto: 'loud' }, for_seconds: 60 }],
    ['admin_config_apply', { records: { 'pool.size': 20 }, replace: true }],
    ['admin_config_apply', { reset: ['motto'] }],
    ['admin_config_set_records', [{ record_name: 'shop.motto', record_value: 'loud' }]],
    ['admin_config_rollback', { version: 0 }],
    ['admin_config_revert', { version: 1 }],
  ]) {
    const reply = await call(method, params);
    expect(codesOf(reply), JSON.stringify(params)).toEqual([HELD]);
    expect(detailOf(reply)).toContain('incident');
  }
  expect([size.value, motto.value]).toEqual([10, 'calm']);
  expect((await apply({ motto: 'calm', 'pool.size': 20 })).result.version).toBe(2);
});

test.for([false, true])('what the file gave meanwhile is taken at the release, with follow %s', async (follow) => {
  const first = await startShop({ follow });
  await first.apply({ motto: 'calm', api_key: 'second-secret' }, { hold: true, comment: 'second-secret leaked' });
  first.give({ motto: 'loud', api_key: 'third-secret', open: false });
  const reload = await first.config.reload();
  expect(reload.notes.join()).toContain('left out');
  expect(JSON.stringify([reload, first.config.status(), first.log])).not.toMatch(/(second|third)-secret/);
  const { config, motto, key, open, problems } = await first.restart();
  expect([motto.value, key.value, open.value]).toEqual(['calm', 'second-secret', false]);
  expect(problems().sort()).toEqual(['held shop.api_key', 'held shop.motto']);
  await config.release({ all: true });
  expect([motto.value, key.value, problems()]).toEqual(['loud', 'third-secret', []]);
});

test.for([false, true])(
  'a value and its hold end together, at the newest of the file, with follow %s',
  async (follow) => {
    const { apply, give, config, motto, held, problems } = await startShop({ follow });
    await apply({ motto: 'calm' }, { hold: true, for_seconds: 0.5 });
    give({ motto: 'loud' });
    await config.reload();
    await expect
      .poll(() => [motto.value, held(), problems(), config.status().temporary])
      .toEqual(['loud', [], [], undefined]);
  },
);

test('the end of a temporary value does not lose what a hold kept out', async () => {
  const clock = holdClock();
  const { apply, give, config, motto, hold } = await startShop();
  await apply({ motto: 'calm' }, { for_seconds: 0.5 });
  await hold('motto');
  give({ motto: 'loud' });
  await config.reload();
  clock.advance(1);
  await expect.poll(() => motto.value).toBe('fresh');
  await config.release({ names: ['motto'] });
  expect(motto.value).toBe('loud');
});

test('a hold is accepted during a trial, and its undo neither stops nor loses what was kept out', async () => {
  const { apply, give, config, motto, hold } = await startShop();
  await hold('motto');
  give({ motto: 'loud' });
  await config.reload();
  await apply({ motto: 'risky' }, { hold: true, confirm_within: 600 });
  expect((await hold('open')).notes.join()).toContain('does not stop its undo');
  await config.release({ names: ['motto'] });
  await config.hold({ names: ['pool.size'], reason: 'more' });
  await config.rollback();
  await expect.poll(() => motto.value).toBe('loud');
  await apply({ sample_ratio: 1 }, { confirm_within: 0.3 });
  await config.hold({ all: true, reason: 'freeze' });
  await expect.poll(() => config.export()['shop.sample_ratio']).toBe(0.5);
});

test('held files that were edited by hand outlast a push, a reload and a restart', async () => {
  const first = await startShop();
  const { folder } = first;
  await first.apply({}, { files: { list: 'pushed' } });
  await first.hold('site', 'list');
  for (const name of ['site.conf', 'list.txt']) folder.write(name, 'by hand');
  expect(codesOf(await first.apply({ 'pool.size': 20 }))).toEqual([HELD]);
  expect(codesOf(await first.apply({}, { files: { list: 'pushed' } }))).toEqual([HELD]);
  first.give({ 'pool.size': 30 });
  await first.config.reload({ force: true });
  folder.write('site.liquid', `new ${TEMPLATE}`);
  const { config, apply, problems } = await first.restart();
  const contents = () => ['site.conf', 'list.txt'].map((name) => folder.read(name));
  expect((await apply({ motto: 'calm' })).error).toBeUndefined();
  expect(contents()).toEqual(['by hand', 'by hand']);
  expect(problems()).toEqual(expect.arrayContaining(['held site', 'held list']));
  await config.release({ all: true });
  expect([...contents(), problems()]).toEqual(['new size 30\n', 'pushed', []]);
});

test('a held file refuses a drain, and outlasts the end of a temporary value and of a mark', async () => {
  const clock = holdClock();
  const { plane, folder, apply, config, size, hold, problems } = await startShop();
  await apply({ 'pool.size': 20 }, { for_seconds: 0.5 });
  await plane.hosts.set(['a.test'], { up: false, seconds: 1 });
  await hold('site');
  folder.write('site.conf', 'by hand');
  clock.advance(1);
  await expect.poll(() => [size.value, plane.hosts.isUp('a.test')]).toEqual([10, true]);
  await expect(plane.drain.start()).rejects.toThrow('incident');
  expect([folder.read('site.conf'), plane.drain.active]).toEqual(['by hand', false]);
  expect(problems()).toContain('held site');
  await config.release({ names: ['site'] });
  expect(folder.read('site.conf')).toBe('size 10\n');
});

test('with everything held, only what comes with its own hold gets through', async () => {
  const { folder, apply, config, held } = await startShop();
  await config.hold({ all: true, reason: 'freeze' });
  expect(codesOf(await apply({ motto: 'loud' }))).toEqual([HELD]);
  expect(codesOf(await apply({}, { files: { list: 'a' } }))).toEqual([HELD]);
  await apply({ 'pool.size': 20 }, { files: { list: 'a' }, hold: true });
  expect([folder.read('site.conf'), held()]).toEqual(['size 20\n', ['*', 'shop.pool.size', 'list']]);
  expect((await config.release({ names: ['list'] })).notes.join()).toContain('everything is held');
});

test('a hold follows a rename, and one on a record that is gone can be released', async () => {
  const first = await startShop();
  await first.hold('motto', 'open');
  const declare = ({ records }) => ({
    size: records.int('shop.pool.size', { default: 10 }),
    slogan: records.string('shop.slogan', { default: 'fresh', renamedFrom: 'shop.motto' }),
  });
  const { apply, config, held } = await first.restart({ declare });
  expect(codesOf(await apply({ slogan: 'loud' }))).toEqual([HELD]);
  await apply({ slogan: 'calm' }, { hold: true });
  expect(held()).toEqual(['shop.open', 'shop.slogan']);
  await config.release({ names: ['slogan', 'shop.open'] });
  expect(held()).toEqual([]);
});

test('a value that is refused at its release is a problem, until something newer is set', async () => {
  const { plane, apply, give, config, size, hold, problems } = await startShop();
  await hold('pool.size');
  give({ 'pool.size': 30 });
  await config.reload();
  size.onChange((value) => {
    if (value === 30) throw new Error('too many');
  });
  await expect(config.release({ all: true })).rejects.toThrow('too many');
  expect([plane.config.status().holds, problems()]).toEqual([undefined, ['source_refused shop.pool.size']]);
  await apply({ 'pool.size': 20 });
  expect([size.value, problems()]).toEqual([20, []]);
});

test('revert takes back a value, a file, a template and a temporary value, each alone', async () => {
  const { folder, apply, config, motto, key, size } = await startShop();
  await apply({}, { files: { list: 'one' } });
  await apply({ api_key: 'second-secret' }, { files: { list: 'two' } });
  folder.write('site.liquid', `new ${TEMPLATE}`);
  await config.reload();
  await apply({ motto: 'brief' }, { for_seconds: 600 });
  await apply({ 'pool.size': 20 });
  for (const version of [2, 3, 4]) expect(JSON.stringify(await config.revert(version))).not.toContain('-secret');
  expect([folder.read('list.txt'), folder.read('site.conf')]).toEqual(['one', 'size 20\n']);
  expect([key.value, motto.value, size.value]).toEqual(['first-secret', 'fresh', 20]);
  expect(config.status().temporary).toBeUndefined();
  await config.revert(8);
  expect([motto.value, config.status().temporary.length]).toEqual(['brief', 1]);
});

test('revert is refused for what has changed since, for no such version, and during a trial of another', async () => {
  const { apply, config, motto, open } = await startShop();
  await apply({ motto: 'a', api_key: 'second-secret', 'pool.size': 20 });
  await apply({ motto: 'b', api_key: 'third-secret' });
  await expect(config.revert(1)).rejects.toThrow(/shop\.motto: it has changed.*shop\.api_key: it has changed/s);
  for (const version of [0, 3, -1]) await expect(config.revert(version)).rejects.toThrow('holds 1 to 2');
  await apply({ open: false }, { confirm_within: 600 });
  await expect(config.revert(2)).rejects.toThrow('confirm');
  await config.revert(3);
  expect([motto.value, open.value, config.status().confirmBy]).toEqual(['b', true, undefined]);
});

test('a hold reaches every process, covers a record of one follower, and ends under the next leader', async () => {
  const service = await startService(2);
  const [leader] = service.processes;
  const declare = (host) => Object.assign(host, { extra: host.plane.records.int('shop.extra', { default: 1 }) });
  const newer = await startProcess(service.folder, { declare });
  const heldIn = (...processes) =>
    inEach(processes, ({ plane }) => plane.config.status().holds?.map(({ name }) => name));
  await newer.run(({ plane }) => plane.config.hold({ names: ['extra'], reason: 'new' }));
  expect(await heldIn(...service.processes, newer)).toEqual(Array(3).fill(['shop.extra']));
  expect(codesOf(await service.apply({ extra: 2 }))).toEqual([HELD]);
  await service.apply({ size: 20 }, { hold: true, for_seconds: 1.5 });
  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  expect(codesOf(await service.apply({ extra: 2 }))).toEqual([HELD]);
  await expect.poll(() => newer.run(({ size }) => size.value)).toBe(10);
  await service.call('admin_config_release', { names: ['extra'] });
  await expect.poll(() => heldIn(service.processes[1], newer)).toEqual([undefined, undefined]);
  const { version } = (await service.apply({ extra: 2 })).result;
  await newer.run(({ plane }, number) => plane.config.revert(number), version);
  expect(await newer.run(({ extra }) => extra.value)).toBe(1);
});

test('a stuck service still tells its holds', async () => {
  const service = await startService(1, { thread: true });
  await service.call('admin_config_hold', { names: ['size'], reason: 'incident' });
  service.processes[0].run(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)).catch(() => {});
  await expect.poll(async () => (await service.status()).is_responding).toBe('false');
  const { stdout } = await cli(['config', 'describe', 'size', '--socket', service.socket]);
  expect(stdout).toMatch(/^held .*incident$/m);
});

test('the holds and the followed values of format 2 open whole', async () => {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('state'), { mode: 0o700 });
  fs.writeFileSync(folder.at('state/journal'), fs.readFileSync(fixture('state-v2-holds/journal')), { mode: 0o600 });
  folder.write('site.liquid', 'size {{ records["shop.pool.size"] }}');
  folder.write('records.yaml', 'records: { pool.size: 9000 }');
  const { config, give, motto, size, open, problems } = await startShop({ folder, follow: true });
  expect([motto.value, size.value, open.value]).toEqual(['calm', 20, false]);
  expect(config.status().holds).toMatchObject([
    { name: 'shop.motto', kind: 'record', reason: 'incident', who: { name: 'deploy', claimed: 'oncall' } },
    { name: 'list', kind: 'file', until: expect.any(String) },
  ]);
  expect(problems()).toContain('held shop.motto');
  await config.release({ names: ['motto'] });
  expect(motto.value).toBe('loud');
  give({ motto: 'loud', 'pool.size': 20 });
  await expect.poll(() => open.value).toBe(true);
});

test('a rollback while stopped leaves a held file alone, and forgets what was kept out of the trial', async () => {
  const { config, plane, folder, give, hold, restart } = await startShop();
  await hold('motto', 'site');
  folder.write('site.conf', 'mended by hand\n');
  give({ motto: 'risky', 'pool.size': 20 });
  await config.reload({ confirmWithin: 600 });
  await plane.close();
  expect((await cli(['config', 'rollback', '--state-dir', folder.at('state')])).code).toBe(0);

  const next = await restart();
  expect([next.size.value, folder.read('site.conf')]).toEqual([10, 'mended by hand\n']);
  await next.config.release({ names: ['motto'] });
  expect(next.motto.value).not.toBe('risky');
});
