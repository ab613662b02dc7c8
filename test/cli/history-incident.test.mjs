// `config history` for a service that is stuck or down.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { cli, startDaemon } from '../support/processes.mjs';
import { fixture, load, tempFolder } from '../support/project.mjs';
import { startProcess, startService } from '../support/shared.mjs';
import { call, codesOf, freePort } from '../support/wire.mjs';

const MASK = '********';
const history = (...args) => cli(['config', 'history', ...args]);
const versionsOf = ({ stdout }) => JSON.parse(stdout).result.versions;
const listed = async (socket, params) => (await call(socket, 'admin_config_history', params)).result.versions;
const filesIn = (folder) =>
  fs
    .readdirSync(folder)
    .map((name) => [name, fs.statSync(`${folder}/${name}`).mtimeMs, fs.readFileSync(`${folder}/${name}`, 'hex')]);

/** Makes one last commit, and sticks in the turn in which that ends. Gives the history as the main thread then had it. */
async function commitAndStick(one, folder, request) {
  const file = folder.at(`live-${one.pid}.json`);
  const stick = async ({ plane, fs }, { request, file }) => {
    if (request) await plane.config.commit(request);
    fs.writeFileSync(`${file}.new`, JSON.stringify(plane.config.history()));
    fs.renameSync(`${file}.new`, file);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  };
  one.run(stick, { request, file }).catch(() => {});
  await expect.poll(() => fs.existsSync(file)).toBe(true);
  return JSON.parse(fs.readFileSync(file, 'utf8'));
}

function declare({ plane }) {
  plane.records.string('shop.key', { default: '', secret: true });
  plane.records.string('shop.hidden', { default: '', access: 'no_access' });
  plane.records.string('shop.motto', { default: '' });
}

test.for([
  ['a', {}],
  ['no', { stateDir: false }],
])('stuck, with %s state folder, it lists what the main thread would, up to the last commit', async ([, state]) => {
  const folder = tempFolder();
  const managedFiles = { list: { path: folder.at('list') } };
  const limits = { maxHistory: 3, unresponsiveMs: 400 };
  const one = await startProcess(folder, { ...state, shared: false, declare, managedFiles, limits });
  const socket = folder.at('admin.sock');
  for (const records of [{ size: 1 }, { size: 2 }, { size: 3, key: 'hunter2' }])
    await call(socket, 'admin_config_apply', { records });
  await call(socket, 'admin_config_apply', { files: { list: 'a\n' } });
  const live = await commitAndStick(one, folder, { records: { size: 4 }, comment: 'the last' });
  expect(live.map(({ version }) => version)).toEqual([5, 4, 3]);
  expect(await listed(socket)).toEqual(live);
  expect((await listed(socket, { record: 'key' }))[0].changes).toEqual([{ name: 'shop.key', from: MASK, to: MASK }]);
  expect(codesOf(await call(socket, 'admin_config_history', { record: 'nope' }))).toEqual([2000]);
  const diff = await history('5', '--socket', socket);
  expect(diff).toMatchObject({ code: 0, stdout: expect.stringContaining('- shop.size: 3\n+ shop.size: 4\n') });
  expect(diff.stderr).toContain('The diffs of files are left out.');
});

test('stuck, each process of a shared service answers, one that joined late too', async () => {
  const { folder, socket, processes, apply } = await startService(1, { declare });
  await apply({ size: 2, key: 'hunter2' });
  const follower = await startProcess(folder, { declare });
  await apply({ size: 3 });
  const [live] = await Promise.all([follower, ...processes].map((one) => commitAndStick(one, folder)));
  expect(live).toHaveLength(2);
  expect(await Promise.all([listed(socket), listed(follower.socket)])).toEqual([live, live]);
});

test('stuck, it masks what has become secret since, and follows a rename', async () => {
  const folder = tempFolder();
  const options = (secret) => ({ shared: false, managedFiles: { list: { path: folder.at('list'), secret } } });
  const plain = ({ plane }) =>
    ['key', 'hidden', 'old'].map((name) => plane.records.string(`shop.${name}`, { default: '' }));
  const first = await startProcess(folder, { ...options(false), declare: plain });
  const push = { records: { key: 'hunter2', hidden: 'hunter3', old: 'hunter4' }, files: { list: 'a\n' } };
  await call(folder.at('admin.sock'), 'admin_config_apply', push);
  await first.stop();
  const later = ({ plane }) => {
    plane.records.string('shop.key', { default: '', secret: true });
    plane.records.string('shop.hidden', { default: '', access: 'no_access' });
    plane.records.string('shop.new', { default: '', secret: true, renamedFrom: 'shop.old' });
  };
  const live = await commitAndStick(await startProcess(folder, { ...options(true), declare: later }), folder);
  expect(live[0].changes).toEqual(
    ['shop.key', 'shop.hidden', 'shop.new', 'file:list'].map((name) => ({ name, from: MASK, to: MASK })),
  );
  expect(await listed(folder.at('admin.sock'))).toEqual(live);
});

test('stuck with no state folder, a long value is left out and says so', async () => {
  const folder = tempFolder();
  const one = await startProcess(folder, { stateDir: false, shared: false, declare });
  await commitAndStick(one, folder, { records: { motto: 'x'.repeat(5000) } });
  const [{ changes }] = await listed(folder.at('admin.sock'));
  expect(changes).toEqual([{ name: 'shop.motto', from: '', to: '(too long to show while stuck)' }]);
});

test("stuck, it answers no caller who may not read it, and not in place of the host's own method", async () => {
  const [folder, other] = [tempFolder(), tempFolder()];
  const options = { shared: false, limits: { unresponsiveMs: 200 } };
  const address = { host: '127.0.0.1', port: await freePort() };
  const listeners = [{ ...address, dialect: 'traffic-server' }];
  const own = ({ plane }) => plane.method('admin_config_history', { access: 'read' }, () => ({ versions: [] }));
  await Promise.all([
    startProcess(folder, { ...options, listeners }).then((one) => commitAndStick(one, folder)),
    startProcess(other, { ...options, declare: own }).then((one) => commitAndStick(one, other)),
  ]);
  const sockets = [folder.at('admin.sock'), address, other.at('admin.sock')];
  const replies = await Promise.all(sockets.map((socket) => call(socket, 'admin_config_history')));
  expect(replies.map(codesOf)).toEqual([undefined, [7012], [7012]]);
});

test('a state folder is read beside a live daemon and after a kill, with values only by its config', async () => {
  const daemon = await startDaemon();
  const [state, config] = [daemon.folder.at('state'), daemon.folder.at('sockctl.yaml')];
  await daemon.apply({ motto: 'new', api_key: 'hunter2' }, { comment: 'first' });
  await daemon.apply({ 'pool.size': 20 });
  const forms = [[], ['-f', 'json'], ['--record', 'motto'], ['2']];
  const printed = async (run) =>
    (await Promise.all(forms.map(run))).map(({ code, stdout }) => [
      code,
      stdout.replace(/"id": ".*?", |, "id": ".*?"/, ''),
    ]);
  const live = await printed((args) => daemon.cli(['config', 'history', ...args]));
  const versions = await listed(daemon.socket);
  const masked = versions.map((one) => ({
    ...one,
    changes: one.changes.map(({ name }) => ({ name, from: MASK, to: MASK })),
  }));
  expect(versionsOf(await history('--state-dir', state, '-f', 'json'))).toEqual(masked);
  expect((await history('9', '--state-dir', state)).stderr).toBe('The history has no version 9.\n');

  await daemon.stop('SIGKILL');
  fs.appendFileSync(`${state}/journal`, '0123456789abcdef {"history":[["3",');
  fs.rmSync(`${state}/lock`);
  const before = filesIn(state);
  expect(await printed((args) => history('--daemon-config', config, ...args))).toEqual(live);
  expect(filesIn(state)).toEqual(before);
  const dead = await history('--socket', daemon.socket);
  expect(dead).toMatchObject({ code: 2, stderr: expect.stringContaining('--state-dir DIR') });
});

test('--values shows what a folder holds, unless any version has it as a secret', async () => {
  const folder = tempFolder();
  const versions = [
    [
      ['key', 'a', 'early', 0],
      ['size', 1, 2, 0],
    ],
    [['key', 'early', 'late', 2]],
  ];
  const rows = versions.map((changes, index) => [
    String(index + 1),
    { version: index + 1, time: '2020-03-01T10:00:00.000Z', who: { name: 'host' }, comment: '', changes },
  ]);
  const { encodeHeader, encodeLine } = load('./dist/src/state/journal-format.js');
  fs.writeFileSync(folder.at('journal'), Buffer.concat([encodeHeader(1, 0), encodeLine({ history: rows })]));
  const shown = versionsOf(await history('--state-dir', folder.root, '--values', '-f', 'json'));
  const key = { name: 'key', from: MASK, to: MASK };
  expect(shown.map(({ changes }) => changes)).toEqual([[key], [key, { name: 'size', from: 1, to: 2 }]]);
  expect((await history('--values', '--socket', folder.at('none.sock'))).code).toBe(64);
});

test.for(['state-v1', 'state-v2'])('%s is read from a read-only folder, and shows no value', async (name) => {
  const folder = tempFolder();
  fs.copyFileSync(fixture(`${name}/journal`), folder.at('journal'));
  fs.chmodSync(folder.root, 0o500);
  const result = await history('--state-dir', folder.root, '-f', 'json').finally(() =>
    fs.chmodSync(folder.root, 0o700),
  );
  const values = versionsOf(result).flatMap(({ changes }) => changes.flatMap(({ from, to }) => [from, to]));
  expect(new Set(values)).toEqual(new Set([MASK]));
  expect(fs.readdirSync(folder.root)).toEqual(['journal']);
});

test("a folder that holds no service's state is an error", async () => {
  const [foreign, logs] = [tempFolder(), tempFolder()];
  foreign.write('journal', 'Dear diary\n');
  fs.mkdirSync(logs.at('journal'));
  const folders = [foreign.at('missing'), foreign.root, logs.root];
  const results = await Promise.all(folders.map((folder) => history('--state-dir', folder)));
  expect(results).toEqual(
    folders.map((folder) => ({
      code: 2,
      stdout: '',
      stderr: expect.stringContaining(`Cannot read a service's state in ${folder}: `),
    })),
  );
});

describe('--since', () => {
  const since = (time) =>
    cli(['config', 'history', '--state-dir', folder(), '--since', time, '-f', 'json'], { env: { TZ: 'Asia/Tokyo' } });
  function folder() {
    const { root, at } = tempFolder();
    const times = [
      '2020-03-01T10:00:00.000Z',
      '2020-03-01T16:00:00.000Z',
      new Date(Date.now() - 3_600_000).toISOString(),
    ];
    const rows = times.map((time, index) => [
      String(index + 2),
      { version: index + 2, time, who: { name: 'host' }, comment: '', changes: [] },
    ]);
    const { encodeHeader, encodeLine } = load('./dist/src/state/journal-format.js');
    fs.writeFileSync(at('journal'), Buffer.concat([encodeHeader(1, 0), encodeLine({ history: rows })]));
    return root;
  }

  test.for([
    ['30m', []],
    ['2h', [4]],
    ['2020-03-02', [4, 3]],
    ['2020-03-02 01:01', [4]],
    ['2020-03-01T16:00:00Z', [4, 3]],
    ['2020-03-01T12:00+02:00', [4, 3, 2]],
  ])('%s', async ([time, expected]) => {
    const result = await since(time);
    expect(versionsOf(result).map(({ version }) => version)).toEqual(expected);
    expect(result.stderr.includes('goes back only to 2020-03-01T10:00:00Z')).toBe(expected.includes(2));
  });

  test.for([
    ['yesterday', 'takes a time ago'],
    ['2020-02-30', 'takes a time ago'],
    ['2020-03-01 25:00', 'takes a time ago'],
    ['2999-01-01', 'is in the future'],
  ])('%s is refused', async ([time, why]) => {
    expect(await since(time)).toMatchObject({
      code: 64,
      stdout: '',
      stderr: expect.stringContaining(`--since ${why}`),
    });
  });
});
