// For a long run: SOAK_SECONDS=300 npm test -- soak
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { MODES } from '../support/plane.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { ROOT, tempFolder } from '../support/project.mjs';
import { call, exchange, request } from '../support/wire.mjs';

const SECONDS = Number(process.env.SOAK_SECONDS ?? 2);
const MiB = 1024 * 1024;

const HOST = `
  const sockctl = require(process.argv[1]);
  const limits = { requestTimeoutMs: 1500, replyTimeoutMs: 500 };
  const plane = sockctl.createControlPlane({ socket: 'admin.sock', thread: process.argv[2] === 'true', auditFile: '/dev/null', limits });
  import(process.argv[1] + 'test/fixtures/methods.mjs').then((methods) => {
    methods.default(plane, sockctl);
    // This measures the main thread. A leak on the other one would end it at the heap limit, which is logged.
    plane.method('memory', {}, () => (gc(), gc(), process.memoryUsage()));
    return plane.listen();
  });`;

/** Writes, and leaves after a while without having read anything. */
async function misbehave(socket, text, stayMs) {
  const client = net.connect(socket).on('error', () => {});
  client.write(text);
  await sleep(stayMs);
  client.destroy();
}

describe.each(MODES)('with thread: $thread', ({ thread }) => {
  test('good calls are answered among bad clients, and nothing is left over', {
    timeout: SECONDS * 1000 + 60_000,
  }, async () => {
    const folder = tempFolder();
    const argv = [process.execPath, '--max-old-space-size=256', '--expose-gc', '-e', HOST, ROOT, String(thread)];
    const host = await whenServing(start(argv, { cwd: folder.root }), folder.at('admin.sock'));
    const { socket } = host;
    const descriptors = () => fs.readdirSync(`/proc/${host.child.pid}/fd`).length;
    const memory = async () => {
      const { heapUsed, arrayBuffers } = (await host.call('memory')).result;
      return heapUsed + arrayBuffers;
    };
    const oversized = Buffer.from(request('reflect', ['x'.repeat(17 * MiB)]));
    const clients = {
      good: async (turn) => expect((await call(socket, 'reflect', [turn])).result).toEqual({ params: [turn] }),
      writer: async (count) => expect((await call(socket, 'order', { count })).result).toEqual({ count }),
      slow: async () =>
        expect(await exchange(socket, request('nap', [1]).match(/.{1,8}/g), { gapMs: 5 })).toContain('success'),
      silent: () => misbehave(socket, '', 1700),
      oversized: async () => expect(await exchange(socket, oversized)).toMatch(/max_request_bytes|request_timeout_ms/),
      vanishing: () =>
        misbehave(socket, request('rpc.subscribe') + request('nap', [2]) + request('jot').slice(0, 20), 20),
      deaf: () => misbehave(socket, request('filler', [MiB / 4]).repeat(100), 700),
    };
    const runFor = (ms) => {
      const end = Date.now() + ms;
      const loop = async (client) => {
        for (let turn = 0; turn === 0 || Date.now() < end; turn++) await client(turn);
      };
      return Promise.all(Object.values(clients).flatMap((client) => [loop(client), loop(client)]));
    };
    await sleep(100);
    const descriptorsBefore = descriptors();
    // The first round loads and compiles code, which is memory well spent.
    await runFor(0);
    const memoryBefore = await memory();
    await runFor(SECONDS * 1000);
    await expect.poll(descriptors).toBeLessThanOrEqual(descriptorsBefore);
    await expect.poll(memory).toBeLessThan(memoryBefore + 3 * MiB);
    expect(host.output.stderr).not.toContain('"level":50');
  });
});
