import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { run, start, whenServing } from '../support/processes.mjs';
import { BIN, fixture, has, ROOT, tempFolder } from '../support/project.mjs';
import { send } from '../support/wire.mjs';

const rpc = { unix: { sock_path_name: 'admin.sock' } };
const canUnshare = spawnSync('unshare', ['-n', 'true']).status === 0;

/** Starts a daemon with the sockets passed in, and waits until the last of them answers. */
function activate(folder, sockets, config, { sandbox = [], ready = sockets.at(-1) } = {}) {
  const serve = [process.execPath, BIN, 'serve', '--config', folder.write('sockctl.yaml', JSON.stringify(config))];
  const passed = sockets.map((name) => name.replace(/[^:]+$/, (file) => folder.at(file)));
  const started = start(['python3', fixture('activate.py'), ...passed, '--', ...sandbox, ...serve]);
  return whenServing(started, folder.at(ready));
}

test('a passed socket goes to the listener whose path leads to it, and other kinds are named', async () => {
  const folder = tempFolder();
  fs.symlinkSync(folder.root, folder.at('link'));
  const listeners = [{ dialect: 'jsonrpc2', socket: 'link/plain.sock' }];
  const daemon = await activate(folder, ['dgram:log.sock', 'plain.sock', 'spare.sock', 'admin.sock'], {
    rpc,
    listeners,
  });
  const ask = '{"jsonrpc":"2.0","id":1,"method":"rpc.whoami"}\n';
  expect((await send(folder.at('plain.sock'), ask, { halfClose: true })).id).toBe(1);
  expect((await send(daemon.socket, ask)).id).toBe('1');
  const { code, stderr } = await daemon.stop();
  expect(code).toBe(0);
  expect(stderr).toMatch(/"fd":3,.*not a listening Unix stream socket/);
  expect(stderr).toMatch(/spare\.sock.*no listener has its path/);
  expect(folder.exists('plain.sock')).toBe(true);
});

test.skipIf(!has('ss'))("a passed socket keeps its unit's backlog", async () => {
  const daemon = await activate(tempFolder(), ['admin.sock'], { rpc });
  const { stdout } = await run(['ss', '-xlH', 'src', daemon.socket]);
  expect(stdout.split(/\s+/)[3]).toBe('77');
});

test.skipIf(!canUnshare)('a passed socket is served from another network namespace', async () => {
  const folder = tempFolder();
  const daemon = await activate(folder, ['unit.sock'], { rpc }, { sandbox: ['unshare', '-n'] });
  expect(await daemon.cli(['server', 'status'])).toMatchObject({ code: 0 });
  expect(folder.exists('admin.sock')).toBe(false);
});

test('with rpc.enabled false, a passed socket does not become the admin socket', async () => {
  const config = { rpc: { enabled: false }, listeners: [{ dialect: 'traffic-server', socket: 'other.sock' }] };
  const daemon = await activate(tempFolder(), ['admin.sock'], config, { ready: 'other.sock' });
  const { stderr } = await daemon.stop();
  expect(stderr).toMatch(/admin\.sock.*not served: rpc\.enabled is false/);
  expect(stderr).not.toMatch(/admin\.sock.*Listening/);
});

test.skipIf(!has('systemd-analyze'))('systemd rates the exposure of the service at 4.0 or less', async () => {
  const unit = path.join(ROOT, 'etc/sockctl.service');
  expect(await run(['systemd-analyze', 'security', '--offline=true', '--threshold=40', unit])).toMatchObject({
    code: 0,
  });
});
