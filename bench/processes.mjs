import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, folder, interleaved, startServer, timed } from './rig.mjs';
import { lookUp, nameOf, RECORDS } from './workload.mjs';

const [BIN, HOST, THREE_LINES] = ['../dist/sockctl.js', 'host.cjs', 'three-lines.cjs'].map((file) =>
  path.join(import.meta.dirname, file),
);
/** Long enough for V8 to give back what start-up used. */
const SETTLING_MS = 20_000;

const residentMegabytes = ({ pid }) => (Number(execFileSync('ps', ['-o', 'rss=', '-p', pid])) * 1024) / 1e6;
const node = (...args) => execFileSync(process.execPath, args, { encoding: 'utf8', stdio: 'pipe' });

export async function* cli() {
  const { socket, stop } = await startServer('sockctl', RECORDS);
  let calls = 0;
  const withNextName = (work) => () => timed(() => work(nameOf(calls++ % RECORDS)), 9);
  const contenders = {
    sockctl: withNextName((name) => assert.equal(node(BIN, '--socket', socket, 'config', 'get', name), `${name}: 0\n`)),
    'three lines of Node': withNextName((name) => assert.equal(node(THREE_LINES, socket, lookUp(name, 1)), '0\n')),
  };
  const figures = await interleaved(contenders, 1);
  const ratios = [['of a three-line client', figures.sockctl / figures['three lines of Node'], '≤ 1.15']];
  yield { work: 'sockctl config get', unit: 'ms', figures, ratios, isCharted: true };
  stop();
}

let hosts = 0;

/** With no count, the host has no sockctl. */
async function startHost(count) {
  const socket = path.join(folder, `host-${++hosts}.sock`);
  const started = performance.now();
  const child = spawn(process.execPath, [HOST, ...(count ? [socket, count] : [])], { stdio: ['pipe', 'pipe', 2] });
  await once(child.stdout, 'data');
  return {
    socket,
    pid: child.pid,
    ms: performance.now() - started,
    stop: () => once(child.stdin.end() && child, 'exit'),
  };
}

export async function* host() {
  const counts = { 'no sockctl': 0, '10 of each': 10, '10,000 of each': RECORDS };
  const forEach = (make) => Object.entries(counts).map(([name, count]) => [name, make(count)]);
  const added = (figures, unit) =>
    ['10 of each', '10,000 of each'].map((name) => [
      `${unit} more with ${name}`,
      figures[name] - figures['no sockctl'],
    ]);

  const startUp = (count) => async () => {
    const { ms, stop } = await startHost(count);
    await stop();
    return ms;
  };
  let figures = await interleaved(Object.fromEntries(forEach(startUp)), 1);
  yield { work: "A host's start-up, with records and counters", unit: 'ms', figures, ratios: added(figures, 'ms') };

  const socket = path.join(folder, 'daemon.sock');
  const daemon = spawn(process.execPath, [BIN, 'serve', '--socket', socket], { stdio: 'ignore' });
  try {
    const running = {};
    for (const [name, count] of Object.entries(counts)) {
      running[name] = await startHost(count);
      if (count) assert.match(String(await ask(running[name].socket, lookUp('counter_1', 1))), /current_value/);
    }
    node(BIN, 'server', 'wait', '--socket', socket);
    node(BIN, 'config', 'get', 'proxy.config.diags.debug.enabled', '--socket', socket);
    await sleep(SETTLING_MS);
    const all = Object.entries({ ...running, 'the daemon': daemon });
    figures = Object.fromEntries(all.map(([name, one]) => [name, residentMegabytes(one)]));
    const ratios = [
      ...added(figures, 'MB'),
      ['MB more as the daemon', figures['the daemon'] - figures['no sockctl'], '≤ 25'],
    ];
    yield { work: 'Memory when idle, after one lookup', unit: 'MB', figures, ratios };
    for (const { stop } of Object.values(running)) await stop();
  } finally {
    daemon.kill();
  }
}
