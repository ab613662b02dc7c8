// One entry of a list or a map that is added for a time.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { clockForProcesses, holdClock } from '../support/clock.mjs';
import { startFleet } from '../support/fleet.mjs';
import { follow } from '../support/follow.mjs';
import { MODES, startPlane } from '../support/plane.mjs';
import { cli } from '../support/processes.mjs';
import { fixture, tempFolder } from '../support/project.mjs';
import { startProcess, startService } from '../support/shared.mjs';

function declare({ records, config }) {
  const levels = records.map('shop.levels', { items: { type: 'string' }, default: { http: 'info' } });
  const peers = records.list('shop.peers', { items: { type: 'string' }, default: ['a'] });
  const tokens = records.map('shop.tokens', { default: {}, secret: true });
  const seen = [];
  levels.onChange((value) => void seen.push(value));
  return {
    ...{ levels, peers, tokens, config, seen, declaredWith: levels.value },
    level: (key, item, forSeconds) => config.add('levels', item, { key, forSeconds }),
    ends: () => (config.status().temporary ?? []).map(({ entry = 'whole' }) => entry),
  };
}
const start = (options) => startPlane(options, declare);
const becomes = (record, value) => expect.poll(() => record.value).toEqual(value);

test.for(MODES)('the CLI adds an entry for a time, and shows it until it ends (%o)', async (mode) => {
  const { socket, levels, plane } = await start(mode);
  const run = async (line) => (await cli(line.split(' '), { env: { SOCKCTL_SOCKET: socket } })).stdout;
  expect(await run('config add shop.levels db=debug --for 10m --dry-run')).toMatch(/Would go back at/);
  expect(plane.config.status().temporary).toBeUndefined();
  expect(await run('config add shop.levels db=debug --for 10m')).toMatch(/\["db"\]: debug\n.*\nGoes back at 2/);
  const [status, description] = await Promise.all([run('server status'), run('config describe shop.levels')]);
  expect(JSON.parse(status).temporary).toEqual([{ name: 'shop.levels', entry: 'db', until: expect.any(String) }]);
  expect(description).toMatch(/temporary +: entry db until 2/);
  await run('config add shop.levels db debug --for 100ms');
  await becomes(levels, { http: 'info' });
  expect(await run('config history')).toMatch(/a temporary value ended/);
  expect(plane.records.describe('levels').isSet).toBe(false);
});

test('each entry has its own end, a key returns to its item, and other changes stay', async () => {
  const clock = holdClock();
  const { config, levels, level, ends } = await start();
  await level('db', 'debug', 0.1);
  await level('http', 'trace', 0.2);
  await level('mail', 'warn');
  await level('gone', 'warn');
  await config.remove('levels', 'gone');
  await config.commit({ records: { levels: { ...levels.value, set: 'error' } } });
  clock.advance(0.1);
  await becomes(levels, { http: 'trace', mail: 'warn', set: 'error' });
  expect(ends()).toEqual(['http']);
  clock.advance(0.1);
  await becomes(levels, { http: 'info', mail: 'warn', set: 'error' });
  expect(ends()).toEqual([]);
});

test('an item that is there for good gets no end, and a second add moves or cancels an end', async () => {
  const clock = holdClock();
  const { config, peers, levels, level, ends } = await start();
  const { until, notes } = await config.add('peers', 'a', { forSeconds: 0.1 });
  expect([until, notes]).toEqual([undefined, [expect.stringMatching(/no end, and stays/)]]);
  for (const item of ['kept', 'brief']) await config.add('peers', item, { forSeconds: 0.1 });
  expect((await config.add('peers', 'kept')).notes).toEqual([expect.stringMatching(/entry kept .* now will not/)]);
  await level('http', 'debug', 0.05);
  await level('http', 'trace', 0.2);
  clock.advance(0.1);
  await becomes(peers, ['a', 'kept']);
  expect([levels.value, ends()]).toEqual([{ http: 'trace' }, ['http']]);
  clock.advance(0.1);
  await becomes(levels, { http: 'info' });
});

test.for([
  ['remove', (config) => config.remove('levels', 'http')],
  ['add', (config) => config.add('levels', 'warn', { key: 'http' })],
  ['set', (config) => config.commit({ records: { levels: { http: 'warn' } } })],
  ['reset', (config) => config.commit({ reset: ['levels'] })],
])('%s ends the timer of the entry that it changes, and says so', async ([, change]) => {
  const { config, level, ends } = await start();
  await level('http', 'debug', 600);
  expect((await change(config)).notes.join()).toMatch(/entry http of shop.levels .* now will not/);
  expect(ends()).toEqual([]);
});

test('an entry ends before or after a whole temporary value, and neither brings the other back', async () => {
  const clock = holdClock();
  const { config, levels, level, ends } = await start();
  await level('db', 'debug', 0.1);
  await config.commit({ records: { levels: { db: 'debug', http: 'warn', all: 'warn' } }, forSeconds: 0.2 });
  await level('http', 'trace', 0.3);
  await level('all', 'warn', 0.3);
  expect(ends()).toEqual(['whole', 'db', 'http', 'all']);
  clock.advance(0.1);
  await becomes(levels, { http: 'trace', all: 'warn' });
  clock.advance(0.1);
  await expect.poll(ends).toEqual(['http', 'all']);
  expect(levels.value).toEqual({ http: 'trace', all: 'warn' });
  clock.advance(0.2);
  await becomes(levels, { http: 'info' });
});

test('entries that ended while the service was down are gone before it reads the value', async () => {
  const clock = holdClock();
  const stateDir = tempFolder().at('state');
  const first = await start({ stateDir });
  await first.config.commit({ records: { levels: { all: 'warn' } }, forSeconds: 0.1 });
  for (const [key, seconds] of Object.entries({ a: 0.2, b: 0.3, c: 600 })) await first.level(key, 'debug', seconds);
  await first.plane.close();
  clock.advance(1);
  const { declaredWith, levels, seen, ends } = await start({ stateDir });
  const left = { http: 'info', c: 'debug' };
  expect([declaredWith, levels.value, seen, ends()]).toEqual([left, left, [], ['c']]);
});

test('a rollback, a revert and the undo of a trial restore the ends with the value', async () => {
  const clock = holdClock();
  const { config, levels, level, ends } = await start();
  await level('db', 'debug');
  await config.remove('levels', 'db');
  await level('db', 'debug', 0.2);
  await config.rollback(1);
  expect([levels.value.db, ends()]).toEqual(['debug', []]);
  await config.remove('levels', 'db');
  const { version } = await level('db', 'debug', 0.2);
  await config.revert(version);
  expect([levels.value.db, ends()]).toEqual([undefined, []]);
  await config.rollback(version);
  await config.commit({ records: { levels: {} }, confirmWithin: 0.1 });
  expect(ends()).toEqual([]);
  clock.advance(0.1);
  await expect.poll(ends).toEqual(['db']);
  clock.advance(0.1);
  await becomes(levels, { http: 'info' });
});

test('a refused ending is a problem, is tried again, and holds up no other entry', async () => {
  const clock = holdClock();
  let isRefusing = true;
  const { config, levels, level } = await startPlane({}, (plane) => {
    const own = declare(plane);
    plane.records.rule((next) => (isRefusing && own.levels.value.db && !next(own.levels).db ? 'Not now.' : undefined));
    return own;
  });
  await level('db', 'debug', 0.1);
  await level('mail', 'debug', 0.2);
  clock.advance(0.2);
  await becomes(levels, { http: 'info', db: 'debug' });
  expect(config.status().problems).toEqual([expect.stringMatching(/tried again.*Not now/)]);
  isRefusing = false;
  await expect.poll(() => [levels.value, config.status().problems]).toEqual([{ http: 'info' }, []]);
});

test("a secret's entry is shown nowhere, and its mask in the records file does not make it last", async () => {
  const clock = holdClock();
  const folder = tempFolder();
  const recordsFile = folder.write('records.yaml', 'records: { tokens: "********" }');
  const { config, tokens, call, log, ends } = await start({ recordsFile });
  const add = (key) => call('admin_config_add', { record_name: 'tokens', key, item: 'hidden-item', for_seconds: 0.1 });
  const shown = [await add('hidden-1'), await add('hidden-2'), await config.remove('tokens', 'hidden-2')];
  shown.push(await config.reload(), await config.hold({ names: ['tokens'], reason: 'x' }), config.status());
  expect(ends()).toEqual(['********']);
  clock.advance(0.1);
  await becomes(tokens, {});
  expect(JSON.stringify([shown, config.history(), log])).not.toMatch(/hidden-/);
});

test("a followed file changes the record around an entry, with no drift, and the file's item returns", async () => {
  const clock = holdClock();
  const first = await follow({ levels: { db: 'info' } }, { declare });
  await first.level('db', 'debug', 0.2);
  expect(first.problems()).toEqual([]);
  first.write({ levels: { db: 'warn', mail: 'warn' } });
  await first.config.reload();
  expect([first.levels.value, first.problems()]).toEqual([{ db: 'debug', mail: 'warn' }, []]);
  await first.plane.close();
  const { declaredWith, levels, problems } = await follow(
    { levels: { db: 'error' } },
    { declare, folder: first.folder },
  );
  expect([declaredWith, levels.value]).toEqual([{ db: 'debug' }, { db: 'debug' }]);
  clock.advance(0.2);
  await becomes(levels, { db: 'error' });
  expect(problems()).toEqual([]);
});

test('a hold refuses a new entry and stops no end, and what it kept out is taken around the rest', async () => {
  const clock = holdClock();
  const { config, levels, level, write, problems } = await follow({ levels: {} }, { declare });
  await level('db', 'debug', 0.1);
  await level('mail', 'debug', 0.2);
  await config.hold({ names: ['levels'], reason: 'incident' });
  await expect(level('other', 'debug', 1)).rejects.toThrow('is held');
  write({ levels: { mail: 'warn', file: 'warn' } });
  await config.reload();
  clock.advance(0.1);
  await becomes(levels, { mail: 'debug' });
  await config.release({ all: true });
  expect(levels.value).toEqual({ mail: 'debug', file: 'warn' });
  clock.advance(0.1);
  await becomes(levels, { mail: 'warn', file: 'warn' });
  expect(problems()).toEqual([]);
});

test("a fleet's push keeps a member's entry, which is no drift, and the fleet's item returns", async () => {
  const { members, fleet, states } = await startFleet(1, { declare });
  const { config } = members[0].plane;
  const levels = () => config.export()['shop.levels'];
  await fleet.push({ records: { levels: { db: 'info' } } }, { bakeSeconds: 0 });
  await config.add('levels', 'db=debug', { forSeconds: 600 });
  await fleet.push({ records: { levels: { db: 'warn', mail: 'warn' } } }, { bakeSeconds: 0 });
  expect(levels()).toEqual({ db: 'debug', mail: 'warn' });
  await expect.poll(states).toEqual(['a in_sync 2']);
  await config.add('levels', 'db=debug', { forSeconds: 0.05 });
  await expect.poll(levels).toEqual({ db: 'warn', mail: 'warn' });
});

test('entries of a record that only a follower declares end, before a takeover and after it', async () => {
  const clock = clockForProcesses();
  const options = { env: clock.env, thread: false };
  const service = await startService(1, options);
  const follower = await startProcess(service.folder, {
    ...options,
    declare: (host) => {
      host.ports = host.plane.records.list('shop.ports', { items: { type: 'string' }, default: ['80'] });
    },
  });
  const ports = () => follower.run((host) => host.ports.value);
  const add = (item, for_seconds) => service.call('admin_config_add', { record_name: 'ports', item, for_seconds });
  clock.hold();
  for (const [item, seconds] of Object.entries({ 80: 0.1, 81: 0.1, 82: 0.3 })) await add(item, seconds);
  expect(await ports()).toEqual(['80', '81', '82']);
  await service.apply({ ports: '80, 81, 82, 83' });
  clock.advance(0.1);
  await expect.poll(ports).toEqual(['80', '82', '83']);
  await service.processes[0].stop('SIGKILL');
  await service.afterLeader(service.processes[0]);
  expect((await service.status()).temporary).toMatchObject([{ name: 'shop.ports', entry: '82' }]);
  clock.advance(0.2);
  await expect.poll(ports).toEqual(['80', '83']);
});

test('stored entries open: those that are overdue end, and the others keep their ends', async () => {
  const folder = tempFolder();
  fs.mkdirSync(folder.at('state'), { mode: 0o700 });
  fs.writeFileSync(folder.at('state/journal'), fs.readFileSync(fixture('state-v2-entries/journal')), { mode: 0o600 });
  const { levels, peers, level, ends } = await start({ stateDir: folder.at('state') });
  expect([levels.value, peers.value]).toEqual([{ http: 'trace', mail: 'warn' }, ['a', 'b']]);
  expect(ends()).toEqual(['http', 'b']);
  await level('http', 'trace', 0.01);
  await becomes(levels, { http: 'info', mail: 'warn' });
});
