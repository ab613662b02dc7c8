import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { cli, run, start, whenServing } from '../support/processes.mjs';
import { BIN, fixture, has, ROOT, tempFolder } from '../support/project.mjs';

const RESTORE = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const inTerminal = test.skipIf(!has('script'));
const until = (check) => vi.waitFor(check, { timeout: 10_000, interval: 20 });

/** Runs top in a pty, between two printouts of the terminal's modes. */
async function openTop(socket) {
  const top = `sh -c 'echo pid=$$ tty=$(tty); exec "$NODE" "$BIN" top -i 50ms'`;
  const line = `stty cols 80 rows 24; stty -g; ${top}; echo code=$?; stty -g`;
  const more = { NODE: process.execPath, BIN, SOCKCTL_SOCKET: socket, TERM: 'xterm', NO_COLOR: '1', SHELL: '/bin/sh' };
  const child = spawn('script', ['-qec', line, '/dev/null'], { env: { ...process.env, ...more } });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  child.stdout.setEncoding('utf8').on('data', (text) => {
    output += text;
  });
  const ended = once(child, 'close').then(() => output);
  const lines = () => (output.split('\x1b[1H\x1b[K').at(-2) ?? '').replaceAll('\x1b', '\n').split(/\n\[\d+H\n\[K/);
  const shows = (pattern) => until(() => expect(lines().join('\n')).toMatch(pattern));
  await shows(/q quits/);
  const [, pid, tty] = /pid=(\d+) tty=(\S+)/.exec(output);
  return { pid: Number(pid), tty, lines, shows, ended, output: () => output, type: (keys) => child.stdin.write(keys) };
}

inTerminal.each([
  ['q', (top) => top.type('q'), 0],
  ['Ctrl-C', (top) => top.type('\x03'), 0],
  ['SIGTERM', (top) => process.kill(top.pid, 'SIGTERM'), 143],
])('%s restores the terminal', async (_name, stop, code) => {
  const top = await openTop((await startPlane()).socket);
  stop(top);
  const output = await top.ended;
  expect(output.split(RESTORE)[1]).toBe(`code=${code}\r\n${output.split('\n')[0]}\n`);
});

inTerminal('an error is shown after the terminal is restored', async () => {
  const { plane, socket } = await startPlane();
  const top = await openTop(socket);
  plane.method('admin_config_history', { access: 'read' }, () => ({ versions: [null] }));
  const output = await top.ended;
  expect(output.split(RESTORE)[1]).toContain(`\ncode=2\r\n${output.split('\n')[0]}\n`);
});

inTerminal('it fits a resize, keeps text as text, and is not held up by a slow check', async () => {
  const { plane, socket } = await startPlane({}, (plane) => {
    plane.records.int('shop.size', { default: 1 });
    plane.health.check('slow', () => new Promise(() => {}), { timeoutMs: 60_000 });
  });
  const top = await openTop(socket);
  await plane.config.commit({ records: { size: 2 }, comment: `\x1b]0;x\x07${'long '.repeat(30)}` });
  await top.shows(/1 → 2 \(\\u001b\]0/);
  await top.shows(/MiB +\d+ MiB +[\d.]+ m?s/);
  await run(['stty', '-F', top.tty, 'cols', '50', 'rows', '14']);
  await until(() => expect(top.lines()).toHaveLength(14));
  expect(Math.max(...top.lines().map(({ length }) => length))).toBe(50);
  expect(top.output()).not.toContain('\x1b]');
});

inTerminal('it shows moving counters of a stuck service, and outlives a restart', async () => {
  const folder = tempFolder();
  const serve = () =>
    whenServing(start([process.execPath, fixture('spinning-host.mjs')], { cwd: folder.root }), folder.at('admin.sock'));
  const host = await serve();
  const top = await openTop(host.socket);
  folder.write('spin', '');
  await host.call('spin');
  await top.shows(/not responding.*stuck for.*shop\.turns +\S+ +[1-9]\S*\/s/s);
  await host.stop('SIGKILL');
  fs.rmSync(folder.at('spin'));
  await top.shows(/not running/);
  const { child } = await serve();
  await top.shows(new RegExp(`healthy.*\n${child.pid} +leader`, 's'));
  expect(top.output()).not.toMatch(/-[\d.]+k?\/s/);
});

inTerminal("a shared service's counters move while its leader is stuck", async () => {
  const folder = tempFolder();
  const script = `
    const options = { socket: 'admin.sock', stateDir: 'state', shared: true, limits: { unresponsiveMs: 600 } };
    const plane = require(${JSON.stringify(ROOT)}).createControlPlane(options);
    const turns = plane.metrics.counter('shop.turns');
    plane.method('spin', {}, () => void setTimeout(() => { for (;;) turns.inc(); }));
    plane.listen();`;
  const host = await whenServing(
    start([process.execPath, folder.write('host.cjs', script)], { cwd: folder.root }),
    folder.at('admin.sock'),
  );
  const top = await openTop(host.socket);
  await host.call('spin');
  await top.shows(/not responding.*shop\.turns +\S+ +[1-9]\S*\/s/s);
});

test('a pipe gets one sample, in which a stall shows', async () => {
  const { socket, call } = await startPlane();
  const { code, stdout } = await cli(['top', '-i', '50ms', '--socket', socket]);
  expect(code).toBe(0);
  expect(stdout).toMatch(/^● healthy.*MiB.*sockctl\.rpc\.calls +\d+ +[\d.]+\/s/s);
  expect(stdout).not.toContain('\x1b');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
  expect((await call('get_server_load')).result.processes[0].event_loop_delay_ms).toBeGreaterThan(100);
});

test('a server that has only lookups gets its counters shown, and a fall is no rate', async () => {
  const socket = tempFolder().at('old.sock');
  let turn = 0;
  const metric = (record_name, value) => ({ record: { record_name, data_type: 'INT', current_value: String(value) } });
  const server = net.createServer((peer) =>
    peer.once('data', (text) => {
      const { id, method } = JSON.parse(text);
      const reply =
        method === 'admin_lookup_records'
          ? { result: { recordList: [metric('rises', ++turn), metric('falls', 100 - turn)] } }
          : { error: { code: -32601, message: 'Method not found' } };
      peer.end(JSON.stringify({ jsonrpc: '2.0', id, ...reply }));
    }),
  );
  await once(server.listen(socket), 'listening');
  onTestFinished(() => void server.close());
  const { stdout } = await cli(['top', '-i', '50ms', '--socket', socket]);
  expect(stdout).toMatch(/^● running.*\n\nCOUNTER.*\nrises +3 +[\d.]+\/s.*\nfalls +97 +- *\n$/);
  expect((await cli(['top', '--socket', `${socket}.none`])).code).toBe(2);
});
