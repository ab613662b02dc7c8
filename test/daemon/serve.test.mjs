import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { cli, run, start, startDaemon, whenServing, writeConfig } from '../support/processes.mjs';
import { BIN, has, ROOT, tempFolder } from '../support/project.mjs';

const linesOf = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

test('with no config, its records steer its log and its metrics are real', async () => {
  const folder = tempFolder();
  const env = { XDG_RUNTIME_DIR: folder.root };
  const daemon = await whenServing(
    start([process.execPath, BIN, 'serve'], { env }),
    folder.at(`sockctl-${process.getuid()}/jsonrpc20.sock`),
  );
  await daemon.call('before');
  await cli(['server', 'debug', 'enable'], { env });
  await daemon.call('during');
  await cli(['server', 'debug', 'disable'], { env });
  await daemon.call('after');
  const { stdout } = await cli(['metric', 'match', 'errors|resident'], { env });
  expect(stdout).toMatch(/^sockctl\.rpc\.errors 3\nsockctl\.process\.resident_memory_bytes \d{8,}\n$/);
  const log = linesOf((await daemon.stop()).stderr);
  expect(log.map(({ method }) => method).filter((method) => /^(before|during|after)$/.test(method))).toEqual([
    'during',
  ]);
  expect(log.map(({ msg }) => msg)).toContainEqual(expect.stringMatching(/^Try: /));
});

test('on SIGTERM a call in progress finishes, and the socket is removed', async () => {
  const daemon = await startDaemon();
  const calls = async () =>
    (await daemon.call('get_metrics_text')).result.text.match(/^sockctl_rpc_calls_total (\d+)/m)[1];
  let others = Number(await calls());
  const reply = daemon.call('nap', [1000]);
  await expect.poll(async () => Number(await calls()) - ++others).toBe(1);
  expect(await daemon.stop()).toMatchObject({ code: 0 });
  expect([(await reply).result, daemon.folder.exists('admin.sock')]).toEqual(['success', false]);
});

test('SIGHUP commits the records file and reopens the audit file', async () => {
  const folder = tempFolder();
  folder.write('records.yaml', 'records: {motto: one}\n');
  const daemon = await startDaemon({ records_file: 'records.yaml', audit_file: 'audit.log' }, { folder });
  await daemon.call('jot');
  fs.renameSync(folder.at('audit.log'), folder.at('audit.1'));
  folder.write('records.yaml', 'records: {motto: two}\n');
  daemon.child.kill('SIGHUP');
  await expect.poll(daemon.values).toMatchObject({ 'shop.motto': 'two' });
  expect(['audit.1', 'audit.log'].map((name) => linesOf(folder.read(name))[0].method)).toEqual([
    'jot',
    'admin_config_reload',
  ]);
});

test('--check touches nothing', async () => {
  const folder = tempFolder();
  expect(await cli(['serve', '--check', '--config', writeConfig(folder)])).toMatchObject({ code: 0 });
  expect(fs.readdirSync(folder.root)).toEqual(['sockctl.yaml']);
});

test.each([
  ['# nothing\n', 0, /^$/],
  ['rpc:\n  enabled: true\n  unix:\n    backlog: 5\n    max_retry_on_transient_errors: 64\n', 0, /^$/],
  ['limits:\n  handler_timeout: 5\n', 2, /c\.yaml:2:3: .*Did you mean handler_timeout_ms\?/],
  ['record_definitions:\n  a.b: {type: int, default: x}\n', 2, /c\.yaml:2:3: a\.b: the default must be a whole number/],
  ['plugins: [missing.mjs]\n', 2, /Cannot load the plugin .*missing\.mjs/],
  ['listeners: [{dialect: brayns, port: 1, host: 192.0.2.1}]\n', 2, /beyond loopback, so it needs tls/],
  ['state_dir: [\n', 2, /c\.yaml:2:1: Syntax error/],
])('the config %j exits with %d', async (text, code, message) => {
  const result = await cli(['serve', '--check', '--config', tempFolder().write('c.yaml', text)]);
  expect(result).toMatchObject({ code, stderr: expect.stringMatching(message) });
  expect(result.stderr).not.toMatch(/\n +at /);
});

test('a second daemon on the same socket fails and leaves the first alone', async () => {
  const daemon = await startDaemon();
  expect(await daemon.cli(['serve', '--config', 'sockctl.yaml'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('in use'),
  });
  expect((await daemon.call('jot')).result).toBe('success');
});

test.skipIf(!has('systemd-socket-activate'))(
  "a socket from the service manager is served, and stays the manager's",
  async () => {
    const folder = tempFolder();
    const socket = folder.at('activated.sock');
    const serve = [process.execPath, BIN, 'serve', '--config', writeConfig(folder)];
    const daemon = await whenServing(start(['systemd-socket-activate', '-l', socket, ...serve]), socket);
    expect((await daemon.call('jot')).result).toBe('success');
    expect(await daemon.stop()).toMatchObject({ code: 0 });
    expect([folder.exists('activated.sock'), folder.exists('admin.sock')]).toEqual([true, false]);
  },
);

test.skipIf(!has('systemd-analyze'))('systemd accepts the units', async () => {
  const units = ['sockctl.service', 'sockctl.socket'].map((name) => path.join(ROOT, 'etc', name));
  expect(await run(['systemd-analyze', 'verify', ...units])).toMatchObject({
    code: 0,
    stderr: expect.not.stringContaining('sockctl'),
  });
});

test("a plugin's stray rejection is logged, with secrets masked", async () => {
  const folder = tempFolder();
  const plugin = folder.write(
    'stray.mjs',
    `export default (plane) => plane.method('stray', {}, () => {
      void Promise.reject(new Error('no login with ' + plane.records.get('shop.api_key').value));
    });`,
  );
  const daemon = await startDaemon({ plugins: [plugin] }, { folder });
  await daemon.call('stray');
  await expect.poll(() => daemon.output.stderr).toContain('no login with');
  expect(daemon.output.stderr).not.toContain('first-secret');
});
