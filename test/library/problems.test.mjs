import fs from 'node:fs';
import { createRequire } from 'node:module';
import { describe, expect, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { cli, run, start, whenServing } from '../support/processes.mjs';
import { BIN, fixture, has, tempFolder } from '../support/project.mjs';
import { startService } from '../support/shared.mjs';
import { call, connect } from '../support/wire.mjs';

const SOON = { timeout: 15_000 };
const exported = async (socket, pattern) => (await call(socket, 'get_metrics_text')).result.text.match(pattern) ?? [];
const counted = (socket) => exported(socket, /^sockctl_problems.* [1-9]\d*$/gm);
const commits = (socket) => exported(socket, /(?<=^sockctl_commits_total).*/gm);
const checks = (socket) => exported(socket, /(?<=^sockctl_health_check).*/gm);
const outcomes = (...counts) =>
  ['committed', 'refused', 'undone'].map((name, at) => `{outcome="${name}"} ${counts[at]}`);
const statusAt = async (socket) => (await call(socket, 'get_server_status')).result.data;
const listed = async (socket) =>
  (await statusAt(socket)).problem_details.map(({ kind, subject }) => `${kind} ${subject}`);

describe.each(MODES)('with thread: $thread', (mode) => {
  test('problems and changes are counted, and every kind is there from the start', async () => {
    const { socket, apply, plane } = await startPlane(mode, shopRecords);
    expect(await exported(socket, /^sockctl_problems\{kind="\w+"\} 0$/gm)).toHaveLength(15);
    expect(await commits(socket)).toEqual(outcomes(0, 0, 0));
    await apply({ port: 81 });
    await apply({ port: 81 });
    await apply({ 'pool.size': 0 });
    await apply({ 'pool.size': 0 }, { dry_run: true });
    expect(await counted(socket)).toEqual(['sockctl_problems{kind="restart_required"} 1']);
    await plane.config.commit({ records: { port: 80 }, confirmWithin: 0.05 });
    await expect.poll(() => commits(socket), SOON).toEqual(outcomes(2, 1, 1));
    await plane.config.commit({ records: { port: 80 }, confirmWithin: 600 });
    expect(await counted(socket)).toEqual(['sockctl_problems{kind="on_trial"} 1']);
    await plane.config.confirm();
    expect(await counted(socket)).toEqual([]);
    expect((await cli(['--socket', socket, 'metric', 'get', 'sockctl.commits'])).stdout).toMatch(/"committed"\} +3\n/);
  });

  test('a check has its latest result until it is removed', async () => {
    const { socket, plane } = await startPlane(mode);
    let isUp = false;
    const remove = plane.health.check('the "db"', () => isUp);
    expect(await checks(socket)).toEqual([]);
    await plane.health.run();
    expect(await checks(socket)).toEqual(['{check="the \\"db\\""} 0']);
    isUp = true;
    await plane.health.run();
    expect(await checks(socket)).toEqual(['{check="the \\"db\\""} 1']);
    remove();
    expect(await checks(socket)).toEqual([]);
  });

  test("the service's own metric has the name, however it is declared", async () => {
    const { socket, plane } = await startPlane(mode);
    plane.metrics.gauge('sockctl.problems').set(7);
    plane.metrics.include({ metrics: () => 'sockctl_commits_total 8\n' });
    expect(await exported(socket, /^sockctl_(problems|commits).*/gm)).toEqual([
      'sockctl_problems 7',
      'sockctl_commits_total 8',
    ]);
  });

  test('a stored value is an unknown record from the start, until its record is declared', async () => {
    const folder = tempFolder();
    const options = { ...mode, folder, stateDir: folder.at('state') };
    const first = await startPlane(options, shopRecords);
    await first.apply({ motto: 'old' });
    await first.plane.close();
    const { socket, plane } = await startPlane(options);
    expect(await counted(socket)).toEqual(['sockctl_problems{kind="unknown_record"} 1']);
    plane.records.string('shop.motto', { default: '' });
    expect(await counted(socket)).toEqual([]);
  });
});

test('a shared service has one figure for each series, through a stuck process and a new leader', async () => {
  const declare = (host) => void host.plane.health.check('db', () => !host.isSick);
  const service = await startService(3, { declare, limits: { unresponsiveMs: 600 } });
  const { socket, processes } = service;
  const [leader, sick, stuck] = processes;
  await sick.run((host) => Object.assign(host, { isSick: true }).plane.config.commit({ records: { port: 81 } }));
  await stuck.run(({ plane }) => plane.health.run());
  await expect.poll(() => checks(socket)).toEqual(['{check="db"} 0']);
  expect(await commits(socket)).toEqual(outcomes(1, 0, 0));
  const waiting = ['sockctl_problems{kind="restart_required"} 1'];
  await expect.poll(() => counted(socket), SOON).toEqual(waiting);

  stuck.signal('SIGSTOP');
  await expect.poll(() => listed(socket), SOON).toContain(`not_responding process ${stuck.pid}`);
  expect(await counted(socket)).toContain('sockctl_problems{kind="not_responding"} 1');
  stuck.signal('SIGCONT');
  await expect.poll(() => counted(socket), SOON).toEqual(waiting);

  await leader.stop('SIGKILL');
  await service.afterLeader(leader);
  await service.apply({ size: 5 });
  expect([await commits(socket), await checks(socket)]).toEqual([outcomes(2, 0, 0), ['{check="db"} 0']]);
}, 60_000);

test.each([false, true])(
  'a stuck service says so, and a reader sees no content (shared: %s)',
  async (shared) => {
    const folder = tempFolder();
    folder.write('site.liquid', 'private words');
    const started = start([process.execPath, fixture('troubled-host.mjs'), String(shared)], { cwd: folder.root });
    const { socket, call: ask } = await whenServing(started, folder.at('admin.sock'));
    const reader = await connect({ port: (await ask('port')).result, host: '127.0.0.1' });
    async function expectContentOnlyForWriter(problems) {
      const { problems: sentences, problem_details } = await statusAt(socket);
      expect([sentences[0], problem_details[0].message]).toEqual(
        Array(2).fill(expect.stringContaining('private words')),
      );
      const { data } = (await reader.call('get_server_status')).result;
      expect(JSON.stringify(data)).not.toContain('private words');
      expect(data.problem_details.map(({ kind, subject }) => `${kind} ${subject}`)).toEqual(problems);
    }
    await expectContentOnlyForWriter(['apply_failed site']);
    if (has('script')) {
      const env = { BIN, SOCKCTL_SOCKET: socket, NO_COLOR: '1' };
      const { stdout } = await run(['script', '-qec', '"$BIN" server status', '/dev/null'], { env });
      expect(stdout).toMatch(/^problem +apply_failed: At start-up/m);
    }

    folder.write('spin', '');
    await ask('spin');
    await expect.poll(() => counted(socket), SOON).toContain('sockctl_problems{kind="not_responding"} 1');
    expect(await counted(socket)).toContain('sockctl_problems{kind="apply_failed"} 1');
    await expectContentOnlyForWriter(['apply_failed site', `not_responding process ${started.child.pid}`]);
    fs.rmSync(folder.at('spin'));
    await expect.poll(() => counted(socket), SOON).toEqual(['sockctl_problems{kind="apply_failed"} 1']);
  },
  60_000,
);

test('drift of any sort shows with nobody asking, and goes with its cause', async () => {
  const folder = tempFolder();
  const names = ['edited', 'loosened', 'removed', 'replaced', 'untouched'];
  const template = folder.write('t.liquid', '{{ records["shop.pool.size"] }}');
  const managedFiles = Object.fromEntries(
    names.map((name) => [name, { path: folder.at(name), template, mode: '0600' }]),
  );
  const { socket, plane } = await startPlane({ folder, managedFiles }, shopRecords);
  const drift = () => plane.metrics.find('sockctl.problems{kind="drift"}').value;
  folder.write('edited', 'stale');
  fs.chmodSync(folder.at('loosened'), 0o666);
  for (const name of ['removed', 'replaced']) fs.rmSync(folder.at(name));
  fs.mkdirSync(folder.at('replaced'));
  await expect.poll(drift, SOON).toBe(4);
  expect(await listed(socket)).toEqual(names.slice(0, 4).map((name) => `drift ${name}`));
  expect(JSON.stringify(await statusAt(socket))).not.toContain('stale');
  expect((await cli(['--socket', socket, 'top'])).stdout).toMatch(/^drift: edited: .*\n.*\n.*\nand 1 more/m);

  // By now the poll knows this file, and the edit keeps its size.
  folder.write('untouched', '11');
  folder.write('edited', '10');
  fs.rmdirSync(folder.at('replaced'));
  await expect
    .poll(async () => (await listed(socket)).sort(), SOON)
    .toEqual(names.slice(1).map((name) => `drift ${name}`));
  await plane.config.reload();
  expect(drift()).toBe(0);
}, 60_000);

test('a file that is written with no_apply is a problem until its program takes it', async () => {
  const folder = tempFolder();
  const managedFiles = { site: { path: folder.at('site'), apply: ['true'] }, plain: { path: folder.at('plain') } };
  const { socket, plane, call: ask } = await startPlane({ folder, managedFiles });
  const push = (more) => ask('admin_config_apply', { files: { site: 'a', plain: 'a' }, no_apply: true, ...more });
  await push({ dry_run: true });
  expect(await listed(socket)).toEqual([]);
  await push();
  expect(await listed(socket)).toEqual(['apply_failed site']);
  expect(await counted(socket)).toEqual(['sockctl_problems{kind="apply_failed"} 1']);
  await plane.config.reload();
  expect(await counted(socket)).toEqual([]);
});

test('one change of status builds the list once, and a change that a listener reports builds it anew', () => {
  const { ProblemList, awaitsRestart } = createRequire(import.meta.url)('../../dist/src/problems/problems.js');
  const list = new ProblemList();
  const names = ['a'];
  let builds = 0;
  list.add({
    get problems() {
      builds++;
      return names.map(awaitsRestart);
    },
  });
  const seen = [];
  const look = () => seen.push(list.list().length);
  list.announce([look, look]);
  expect([builds, list.latest.length]).toEqual([1, 1]);
  list.announce([look, () => names.push('b') && list.announce([look]), look]);
  expect(builds).toBe(3);
  names.pop();
  look();
  expect(seen).toEqual([1, 1, 1, 2, 2, 1]);
});
