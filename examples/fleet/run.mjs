// Starts an etcd and three members, makes a good push and a bad one, and cleans up. Usage: node run.mjs
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createClient } from 'sockctl/client';

const HERE = path.dirname(fileURLToPath(import.meta.url));
const SOCKCTL = path.join(HERE, '../../dist/sockctl.js');
/** Each member, and how many connections its machine can hold. */
const MEMBERS = { 'web-1': 500, 'web-2': 100, 'web-3': 500 };

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'fleet-'));
const socket = path.join(folder, 'web-1.sock');
const children = [];
const stopping = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stopping.abort(new Error('Stopped.')));
process.stdout.on('error', (error) => stopping.abort(error));

function start(program, args, options) {
  const child = spawn(program, args, { ...options, signal: stopping.signal, killSignal: 'SIGKILL' });
  const ended = new Promise((resolve) => child.on('close', resolve));
  child.on('error', (error) => stopping.abort(new Error(`Cannot run ${program}: ${error.message}`)));
  children.push({ child, ended });
  return { child, ended };
}

/** Starts a program that must last, and whose log is shown only if it does not. */
function serve(name, program, args, env) {
  const { child, ended } = start(program, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  ended.then(() => stopping.abort(new Error(`${name} has stopped.\n${log}`)));
}

async function sockctl(line, expectedCode = 0) {
  console.log(`\n$ sockctl ${line}`);
  const args = [SOCKCTL, '--socket', socket, ...line.split(' ')];
  const code = await start(process.execPath, args, { cwd: HERE, stdio: ['ignore', 1, 1] }).ended;
  stopping.signal.throwIfAborted();
  if (code !== expectedCode) throw new Error(`It exited with ${code}, and ${expectedCode} was expected.`);
}

async function freeUrls(count) {
  const servers = Array.from({ length: count }, () => net.createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const urls = servers.map((server) => `http://127.0.0.1:${server.address().port}`);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return urls;
}

async function startEtcd() {
  const [url, peer] = await freeUrls(2);
  serve('etcd', 'etcd', [
    `--data-dir=${path.join(folder, 'etcd')}`,
    `--listen-client-urls=${url}`,
    `--advertise-client-urls=${url}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=default=${peer}`,
  ]);
  return url;
}

function startMember(member, url) {
  const config = {
    rpc: { unix: { sock_path_name: `${member}.sock` } },
    state_dir: member,
    record_prefix: 'shop',
    plugins: [path.join(HERE, 'shop.mjs')],
    fleet: { name: 'shop', member, etcd: { endpoints: [url] } },
  };
  const file = path.join(folder, `${member}.yaml`);
  fs.writeFileSync(file, JSON.stringify(config));
  serve(member, process.execPath, [SOCKCTL, 'serve', '--config', file], { MOST_CONNECTIONS: MEMBERS[member] });
}

async function whenAllHaveJoined() {
  const client = createClient({ socket });
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await sleep(100)) {
    stopping.signal.throwIfAborted();
    const { members = [] } = await client.call('admin_fleet_status').catch(() => ({}));
    if (members.filter(({ state }) => state === 'in_sync').length === Object.keys(MEMBERS).length) return;
  }
  throw new Error('The members did not join within a minute.');
}

try {
  console.log('Starting an etcd and three members.');
  const url = await startEtcd();
  for (const member of Object.keys(MEMBERS)) startMember(member, url);
  await whenAllHaveJoined();
  await sockctl('fleet apply good.yaml --bake 1s');
  await sockctl('fleet apply bad.yaml --bake 1s', 2);
  await sockctl('fleet status');
  await sockctl('config get pool_size');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  for (const { child } of children) child.kill('SIGKILL');
  await Promise.all(children.map(({ ended }) => ended));
  fs.rmSync(folder, { recursive: true });
}
