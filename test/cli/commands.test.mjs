import fs from 'node:fs';
import { expect, test } from 'vitest';
import { cli, run, start, startDaemon } from '../support/processes.mjs';
import { BIN, load, tempFolder } from '../support/project.mjs';
import { request } from '../support/wire.mjs';

const words = (line) => line.split(' ');

test('what scripts parse is printed as traffic_ctl prints it', async () => {
  const daemon = await startDaemon();
  for (const [line, stdout] of [
    ['config set shop.pool.size 20', 'Set shop.pool.size\n'],
    ['config set shop.port 81', 'Set shop.port, restart required\n'],
    ['config get shop.pool.size shop.open', 'shop.pool.size: 20\nshop.open: 1\n'],
    ['config match size --default', 'shop.pool.size: 20 # default 10\n'],
    ['config match size --records', 'records:\n  shop:\n    pool:\n      size: 20\n'],
    ['config reset por.', 'Reset shop.port\n'],
    ['config diff', 'shop.pool.size has changed\n\tCurrent Value: 20\n\tDefault Value: 10\n'],
    ['config defaults', expect.stringContaining('shop.pool.size: 10\n')],
    ['config describe shop.pool.size', expect.stringContaining('\nsyntax check    : [1-500]\n')],
    ['metric get sockctl.config.version', 'sockctl.config.version 3\n'],
    ['metric monitor sockctl.draining -c 2 -i 10ms', expect.stringContaining('min/avg/max = 0/0/0')],
    ['host down a.test --time 10m', ''],
    ['host status a.test', expect.stringMatching(/^a\.test HOST_STATUS_DOWN,.*MANUAL:DOWN:\d+:600,.*\n\n$/)],
    ['server drain', ''],
    ['server status', expect.stringContaining('"is_draining": "true"')],
    ['rpc get-api', expect.stringMatching(/^Methods:\n- /)],
  ]) {
    expect([line, await daemon.cli(words(line))]).toEqual([line, { code: 0, stdout, stderr: '' }]);
  }
});

test('a failure says what to do next on stderr, with no stack, and never exits 0', async () => {
  const daemon = await startDaemon();
  for (const [line, code, message] of [
    ['config get shop.moto', 2, 'Did you mean shop.motto?'],
    ['config get shop.moto -f json', 2, 'Record not found'],
    ['config set shop.pool.size -1 -f yaml', 2, 'from 1 to 500'],
    ['metric get shop.motto', 2, 'Try "sockctl config get"'],
    ['host status b.test', 2, 'never been marked'],
    ['rpc invoke jto', 2, 'Did you mean jot?'],
    ['cache clear', 2, 'This server has no method admin_cache_clear'],
    ['server status --socket none.sock', 2, 'Start the service'],
    ['server wait --timeout 100ms --socket none.sock', 75, 'Gave up'],
    ['rpc invoke nap -p [300] --read-timeout-ms 100', 2, 'raise --read-timeout-ms'],
    ['confg get x', 64, 'Did you mean config?'],
    ['config set shop.motto', 64, 'needs RECORD VALUE'],
    ['config apply x -m --dry-run', 64, '-m needs TEXT'],
    ['config get x --recrods', 64, 'Did you mean --records?'],
  ]) {
    const result = await daemon.cli(words(line));
    expect([line, result]).toMatchObject([line, { code, stderr: expect.stringContaining(message) }]);
    expect(result.stderr).not.toMatch(/\n +at /);
  }
});

test('rpc invoke types its words by the schema, and -f prints real JSON and YAML', async () => {
  const daemon = await startDaemon();
  const invoke = async (...more) => (await daemon.cli([...words('rpc invoke order count=2 code=007'), ...more])).stdout;
  expect(await invoke()).toBe('count: 2\ncode: "007"\n');
  expect(JSON.parse(await invoke('-f', 'json')).result).toEqual({ count: 2, code: '007' });
  expect(load('js-yaml').load(await invoke('-f', 'yaml')).result).toEqual({ count: 2, code: '007' });
  expect((await daemon.cli(words('rpc describe order'))).stdout).toMatch(
    /Place an order.*count +integer, required +How many/s,
  );
});

test('rpc file and rpc input send requests as written', async () => {
  const daemon = await startDaemon();
  const yaml = (id, method) => `jsonrpc: 2.0\nid: ${id}\nmethod: ${method}\n`;
  daemon.folder.write('two.yaml', `${yaml('a', 'jot')}...\n${yaml('b', 'diary')}`);
  expect((await daemon.cli(words('rpc file two.yaml'))).stdout).toMatch(/id: a\n\.\.\.\n.*id: b\n\.\.\.\n$/s);
  const input = (stdin) => daemon.cli(words('rpc input'), { stdin });
  expect(await input('{"jsonrpc":"2.0","method":"jot"}')).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await input(request('refuse'))).toMatchObject({ code: 2, stderr: 'The shelf is empty. [4000]\n' });
  expect(await input(request('nope'))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('has no method nope.'),
  });
});

test('watch prints events, and Ctrl-C cancels the job that rpc invoke started', async () => {
  const daemon = await startDaemon();
  const begin = (line) => start([process.execPath, BIN, '--socket', daemon.socket, ...words(line)]);
  const watcher = begin('watch hosts');
  const marked = async () =>
    (await daemon.call('admin_host_set_status', { operation: 'up', host: ['a'] })) && watcher.output.stdout;
  await expect.poll(marked).toContain('"topic": "hosts"');
  expect(await watcher.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' });

  const invoker = begin('rpc invoke endless');
  await expect.poll(async () => (await daemon.cli(words('job list'))).stdout).toMatch(/^1\tendless\trunning\t50%/);
  expect(await daemon.cli(words('job wait 1 --timeout 200ms'))).toMatchObject({ code: 75 });
  expect(await invoker.stop('SIGINT')).toMatchObject({ code: 2, stderr: expect.stringContaining('was cancelled') });
  await daemon.call('restock');
  expect(await daemon.cli(words('job wait 2'))).toEqual({ code: 0, stdout: 'shelves: 2\n', stderr: '' });
});

test('auth manages users and tokens', async () => {
  const daemon = await startDaemon();
  await daemon.cli(words('auth user add deploy --role write'), { stdin: 'long-password\n' });
  const token = (await daemon.cli(words('auth token create monitor'))).stdout.trim();
  expect((await daemon.call('rpc.login', { username: 'deploy', password: 'long-password' })).result.role).toBe('write');
  expect((await daemon.call('rpc.login', { token })).result.role).toBe('read');
  await daemon.cli(words('auth token revoke 1'));
  expect((await daemon.cli(words('auth token list'))).stdout).toBe('');
});

test('a run root names the socket', async () => {
  const daemon = await startDaemon({}, { folder: tempFolder() });
  fs.mkdirSync(daemon.folder.at('var'));
  fs.linkSync(daemon.socket, daemon.folder.at('var/jsonrpc20.sock'));
  daemon.folder.write('runroot.yaml', 'runtimedir: ./var\n');
  expect((await cli(words('config get shop.motto'), { env: { TS_RUNROOT: daemon.folder.root } })).stdout).toBe(
    'shop.motto: fresh\n',
  );
});

test('long output reaches a pipe whole, and a reader that leaves early causes no complaint', async () => {
  const daemon = await startDaemon();
  const piped = (reader) =>
    run([
      'sh',
      '-c',
      `"$0" "$1" --socket "$2" rpc invoke filler -p [3000000] | ${reader}`,
      process.execPath,
      BIN,
      daemon.socket,
    ]);
  expect(Number((await piped('(sleep 0.3; wc -c)')).stdout)).toBe(3_000_001);
  expect(await piped('head -c 1')).toEqual({ code: 0, stdout: 'x', stderr: '' });
});

test('a call loads no package at all', async () => {
  const daemon = await startDaemon();
  const spy = daemon.folder.write(
    'spy.cjs',
    'process.on("exit", () => console.error(Object.keys(require.cache).length))',
  );
  const result = await daemon.cli(words('config get shop.motto'), { env: { NODE_OPTIONS: `--require ${spy}` } });
  expect(result).toEqual({ code: 0, stdout: 'shop.motto: fresh\n', stderr: '2\n' });
});

test("config reset with a record's name leaves longer names alone", async () => {
  const int = { type: 'int', default: 0 };
  const daemon = await startDaemon({ record_definitions: { 'shop.n': int, 'shop.on': int } });
  await daemon.apply({ n: 1, on: 1 });
  await daemon.cli(words('config reset n'));
  expect(await daemon.values()).toEqual({ 'shop.n': 0, 'shop.on': 1 });
});
