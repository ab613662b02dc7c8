// Starts servers, puts load on them from this process, and takes turns between contenders.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 9);
const WARM_UPS = 3;

export const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'sockctl-bench-'));
process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true }));
// It adds tens of milliseconds to the start of every Node process.
delete process.env.NODE_EXTRA_CA_CERTS;

let servers = 0;

export async function startServer(kind, argument, socket = path.join(folder, `${++servers}.sock`)) {
  const child = fork(fileURLToPath(new URL('server.mjs', import.meta.url)), [kind, socket, argument]);
  await once(child, 'message');
  return {
    socket,
    pid: child.pid,
    stop() {
      child.disconnect();
      return once(child, 'exit');
    },
    async peakMemory() {
      child.send('memory');
      return (await once(child, 'message'))[0];
    },
  };
}

export function save(name, content) {
  fs.writeFileSync(path.join(folder, name), content);
  return path.join(folder, name);
}

/** One request on a connection of its own, read until the server closes or `isWhole` says so. */
export function ask(socket, text, isWhole = () => false) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    const client = net.connect(socket).on('error', reject);
    const finish = () => {
      client.destroy();
      resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
    };
    let length = 0;
    client.on('end', finish).on('data', (chunk) => {
      chunks.push(chunk);
      length += chunk.length;
      if (isWhole(length, chunk)) finish();
    });
    client.write(text);
  });
}

/** The median time of some work, in milliseconds. */
export async function timed(work, times = 1) {
  const samples = [];
  for (let count = 0; count < times; count++) {
    const started = performance.now();
    await work();
    samples.push(performance.now() - started);
  }
  return median(samples);
}

/** Each contender's median over several rounds, in which they take turns. Earlier rounds warm them up. */
export async function interleaved(contenders, warmUps = WARM_UPS) {
  const names = Object.keys(contenders);
  const samples = new Map(names.map((name) => [name, []]));
  for (let round = -warmUps; round < ROUNDS; round++) {
    for (const name of round % 2 ? names.toReversed() : names) {
      const figure = await contenders[name]();
      if (round >= 0) samples.get(name).push(figure);
    }
  }
  return Object.fromEntries(names.map((name) => [name, median(samples.get(name))]));
}

export function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
}
