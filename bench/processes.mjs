import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, folder, interleaved, startServer, timed } from './rig.mjs';
import { lookUp, nameOf, RECORDS } from './workload.mjs';

const here = (file) => path.join(import.meta.dirname, file);
const [BIN, HOST, THREE_LINES] = ['../dist/sockctl.js', 'host.cjs', 'three-lines.cjs'].map(here);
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

const [BARE, WORKER, SMALL] = ['Node alone', 'an empty Worker', '10 of each'];
/** The arguments of each host, given its socket. */
const HOSTS = {
  [BARE]: () => [HOST],
  [WORKER]: (socket) => [here('worker-host.cjs'), socket],
  'prom-client': (socket) => [here('prom-host.cjs'), socket],
  [SMALL]: (socket) => [HOST, socket, 10],
  '10,000 of each': (socket) => [HOST, socket, RECORDS],
  'sockctl/register': () => ['--require', here('../dist/src/register.js'), HOST],
};
let hosts = 0;

async function startHost(name) {
  const socket = path.join(folder, `host-${++hosts}.sock`);
  const env = { ...process.env, SOCKCTL_REGISTER_SOCKET: socket };
  const started = performance.now();
  const child = spawn(process.execPath, HOSTS[name](socket), { env, stdio: ['pipe', 'pipe', 2] });
  await once(child.stdout, 'data');
  return {
    socket,
    pid: child.pid,
    ms: performance.now() - started,
    stop: () => once(child.stdin.end() && child, 'exit'),
  };
}

/** What sockctl adds to Node, over what each peer adds. */
function addedOverPeers(figures, target) {
  const added = (name) => figures[name] - figures[BARE];
  return [
    [`of what ${WORKER} adds`, added(SMALL) / added(WORKER), target],
    ['of what prom-client adds', added(SMALL) / added('prom-client')],
  ];
}

export async function* host() {
  const names = Object.keys(HOSTS);
  const startUp = (name) => async () => {
    const { ms, stop } = await startHost(name);
    await stop();
    return ms;
  };
  let figures = await interleaved(Object.fromEntries(names.map((name) => [name, startUp(name)])), 1);
  const ratios = addedOverPeers(figures, '≤ 2');
  yield { work: "A host's start-up, with records and counters", unit: 'ms', figures, ratios };

  const socket = path.join(folder, 'daemon.sock');
  const daemon = spawn(process.execPath, [BIN, 'serve', '--socket', socket], { stdio: 'ignore' });
  try {
    const running = {};
    for (const name of names) {
      running[name] = await startHost(name);
      if (name.endsWith('of each'))
        assert.match(String(await ask(running[name].socket, lookUp('counter_1', 1))), /current_value/);
    }
    node(BIN, 'server', 'wait', '--socket', socket);
    node(BIN, 'config', 'get', 'proxy.config.diags.debug.enabled', '--socket', socket);
    await sleep(SETTLING_MS);
    const all = Object.entries({ ...running, 'the daemon': daemon });
    figures = Object.fromEntries(all.map(([name, one]) => [name, residentMegabytes(one)]));
    yield { work: 'Memory when idle, after one lookup', unit: 'MB', figures, ratios: addedOverPeers(figures, '≤ 1.6') };
    for (const { stop } of Object.values(running)) await stop();
  } finally {
    daemon.kill();
  }
}
