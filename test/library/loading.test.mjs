// Code that is loaded on first use, at a moment when it cannot be.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../support/processes.mjs';
import { IS_ROOT, ROOT, tempFolder } from '../support/project.mjs';

const PRELUDE = `
  const fs = require('node:fs');
  const root = process.argv[2];
  const ours = require('node:module').createRequire(root + '/dist/src/index.js');
  const { lazy } = ours('./support/lazy.js');
  const outcome = async (work) => { try { await work(); return 'ok'; } catch (error) { return error.message; } };
  async function starved(work) {
    const held = [];
    try { for (;;) held.push(fs.openSync('/dev/null', 'r')); } catch {}
    try { return await outcome(work); } finally { for (const fd of held) fs.closeSync(fd); }
  }`;

/** Gives what `body` returns, in a process that has few file descriptors. */
async function inProcess(body, root = ROOT) {
  const folder = tempFolder();
  const code = `${PRELUDE}\n(async () => { ${body} })().then((all) => { console.log(JSON.stringify(all)); process.exit(); });`;
  const argv = ['sh', '-c', 'ulimit -n 128; exec "$@"', 'sh', process.execPath, folder.write('main.cjs', code), root];
  const { stdout, stderr } = await run(argv, { cwd: folder.root });
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout);
}

test('each package names the lack of descriptors, and loads afterwards for us and for the host', async () => {
  const { during, after } = await inProcess(`
    const during = [], after = [];
    for (const get of Object.values(lazy)) during.push(await starved(get));
    after.push(await outcome(() => ours('ajv')));
    for (const get of Object.values(lazy)) after.push(await outcome(get));
    return { during, after };`);
  for (const message of during) expect(message).toMatch(/^Cannot load the package [\w-]+: EMFILE/);
  expect(new Set(after)).toEqual(new Set(['ok']));
});

test('a package loads although Node has taken it, or one that it needs, for missing', async () => {
  const outcomes = await inProcess(`
    const names = ['ajv', 'fast-uri', 'diff', 'liquidjs', 'pino', 'sonic-boom', 're2js', 'ws', 'js-yaml'];
    for (const name of names) await starved(() => ours(name));
    const resolve = require('node:module')._resolveFilename;
    const outcomes = [];
    for (const get of Object.values(lazy)) outcomes.push(await outcome(get));
    return [...outcomes, resolve === require('node:module')._resolveFilename ? 'ok' : 'the loader was left changed'];`);
  expect(new Set(outcomes)).toEqual(new Set(['ok']));
});

test('a load that fails halfway leaves no module with half-made exports', async () => {
  const value = await inProcess(`
    fs.writeFileSync('a.js', 'exports.b = require("./b.js"); require("./c.js"); exports.value = 7;');
    fs.writeFileSync('b.js', 'const a = require("./a.js"); exports.read = () => a.value;');
    const get = () => ours('./support/load.js').load('a', () => require('./a.js'));
    await outcome(get);
    fs.writeFileSync('c.js', '');
    return get().b.read() ?? null;`);
  expect(value).toBe(7);
});

test('everyday calls whose params fit do not load ajv, and one that needs converting does', async () => {
  const loaded = await inProcess(`
    const plane = ours('./index.js').createControlPlane({ socket: 's.sock', thread: false });
    plane.records.int('a.n', { default: 1 });
    await plane.listen();
    const hasAjv = () => Object.keys(require.cache).some((file) => file.includes('node_modules/ajv/'));
    await plane.call('admin_lookup_records', [{ record_name: 'a.n', rec_types: ['1', 16] }, { record_name_regex: 'a' }]);
    await plane.call('admin_config_set_records', [{ record_name: 'a.n', record_value: '2' }]);
    await plane.call('admin_config_apply', { records: { 'a.n': 3 }, comment: 'why', confirm_within: 60 });
    for (const method of ['admin_config_confirm', 'admin_config_rollback', 'admin_config_history', 'admin_config_export',
      'get_server_status', 'get_server_health', 'get_metrics_text', 'admin_host_get_status']) await plane.call(method);
    const before = hasAjv();
    await plane.call('admin_config_history', { count: '1' });
    return [before, hasAjv()];`);
  expect(loaded).toEqual([false, true]);
});

test('neither a schema nor a pattern is blamed, and both work afterwards', async () => {
  const { during, after } = await inProcess(`
    const plane = ours('./index.js').createControlPlane({ socket: 's.sock', thread: false });
    plane.records.int('a.n', { default: 1 });
    await plane.listen();
    const tries = [
      () => plane.call('admin_config_apply', { records: { 'a.n': 2 }, dry_run: 'false' }),
      () => plane.records.list('a.list', { default: [], items: { type: 'string' } }),
    ];
    const match = () => plane.call('admin_lookup_records', [{ record_name_regex: 'a.*n' }]);
    const during = [], after = [];
    for (const one of tries) during.push(await starved(one));
    for (const one of tries) after.push(await outcome(one));
    during.push(await starved(match));
    after.push(await outcome(match));
    return { during, after };`);
  for (const message of during) expect(message).toMatch(/^(?!.*(schema|pattern)).*Cannot load the package.*EMFILE/is);
  expect(after).toEqual(['ok', 'ok', 'ok']);
});

test.each([true, false])(
  'with thread: %s, a request in YAML is told the cause, and works afterwards',
  async (thread) => {
    const [during, after] = await inProcess(`
    const plane = ours('./index.js').createControlPlane({ socket: 's.sock', thread: ${thread} });
    await plane.listen();
    const connect = () => require('node:net').connect('s.sock').setEncoding('utf8');
    const ask = async (socket, text) => new Promise((resolve) => socket.once('data', resolve).write(text));
    const yaml = '{jsonrpc: "2.0", id: "1", method: rpc.whoami}';
    const early = connect();
    await ask(early, '{"jsonrpc": "2.0", "id": "1", "method": "rpc.session"}');
    let during;
    await starved(async () => { during = await ask(early, yaml); });
    return [during, await ask(connect(), yaml)];`);
    expect(during).toContain('Cannot load the package js-yaml: EMFILE');
    expect(after).toContain('"result"');
  },
);

test.skipIf(process.platform !== 'linux')('koffi is looked for again after it could not be loaded', async () => {
  const [during, after] = await inProcess(`
    const { accountId } = ours('./system/accounts.js');
    return [await starved(() => accountId('user', 'root')), await outcome(() => accountId('user', 'root'))];`);
  expect(during).toContain('Cannot load the package koffi: EMFILE');
  expect(after).toBe('ok');
});

test.skipIf(!IS_ROOT)('a service that dropped root hears what it may not read, and recovers once it may', async () => {
  const folder = tempFolder();
  for (const part of ['dist/src', 'node_modules/re2js'])
    fs.cpSync(path.join(ROOT, part), folder.at(part), { recursive: true });
  fs.chmodSync(folder.root, 0o755);
  fs.chmodSync(folder.at('node_modules'), 0o700);
  const [denied, allowed] = await inProcess(
    `process.seteuid(65534);
    const denied = await outcome(lazy.re2);
    process.seteuid(0);
    return [denied, await outcome(lazy.re2)];`,
    folder.root,
  );
  expect(denied).toMatch(/^Cannot load the package re2js: .*permission denied/);
  expect(allowed).toBe('ok');
});
