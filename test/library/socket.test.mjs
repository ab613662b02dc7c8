import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate, MODES, startPlane } from '../support/plane.mjs';
import { run } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';
import { call, codesOf, request, session } from '../support/wire.mjs';

async function otherServer(socket) {
  const server = net.createServer((client) => client.end()).listen(socket);
  await once(server, 'listening');
  onTestFinished(() => void server.close());
}

describe.each(MODES)('with thread: $thread', (mode) => {
  test('the socket and its new folder are private, and nothing else is left there', async () => {
    const folder = tempFolder();
    await startPlane({ ...mode, folder, socket: folder.at('run/admin.sock') });
    expect([folder.mode('run'), folder.mode('run/admin.sock')]).toEqual([0o700, 0o600]);
    expect(fs.readdirSync(folder.at('run')).sort()).toEqual(['admin.lock', 'admin.sock']);
  });

  test('a stale socket is replaced', async () => {
    const folder = tempFolder();
    const die = 'require("net").createServer().listen("admin.sock", () => process.kill(process.pid, "SIGKILL"))';
    await run([process.execPath, '-e', die], { cwd: folder.root });
    expect(folder.exists('admin.sock')).toBe(true);
    expect((await (await startPlane({ ...mode, folder })).call('jot')).result).toBe('success');
  });

  test('a file, a live socket and a locked path are left alone', async () => {
    const [withFile, withServer, first] = [tempFolder(), tempFolder(), await startPlane(mode)];
    withFile.write('admin.sock', 'precious');
    await otherServer(withServer.at('admin.sock'));
    await expect(startPlane({ ...mode, folder: withFile })).rejects.toThrow('is not a socket');
    await expect(startPlane({ ...mode, folder: withServer })).rejects.toThrow('Another server is listening');
    await expect(startPlane({ ...mode, folder: first.folder })).rejects.toThrow('in use by another server');
    expect([withFile.read('admin.sock'), (await first.call('jot')).result]).toEqual(['precious', 'success']);
  });

  test('the longest path works, and one byte more is refused', async () => {
    const folder = tempFolder();
    const socket = `${folder.at('d').padEnd(105, 'd')}/s`;
    await startPlane({ ...mode, folder, socket });
    expect((await call(socket, 'jot')).result).toBe('success');
    await expect(startPlane({ ...mode, folder, socket: `${socket}s` })).rejects.toThrow('108 bytes long');
  });

  test('closing lets a call finish, ends idle sessions, and then removes the socket', async () => {
    const { plane, call, folder, socket } = await startPlane(mode);
    const [started, release] = [gate(), gate()];
    plane.method('slow', {}, () => {
      started.open();
      return release.passed;
    });
    const [idle, reply] = [await session(socket), call('slow')];
    await started.passed;
    const closed = plane.close();
    expect(await idle.next()).toBeUndefined();
    expect(folder.exists('admin.sock')).toBe(true);
    release.open('finished');
    await closed;
    expect([(await reply).result, folder.exists('admin.sock')]).toEqual(['finished', false]);
  });

  test("closing leaves a successor's socket", async () => {
    const { plane, socket } = await startPlane(mode);
    fs.unlinkSync(socket);
    await otherServer(socket);
    await plane.close();
    expect(fs.existsSync(socket)).toBe(true);
  });

  test('two planes share a process and nothing else, and disposing of one frees its paths', async () => {
    const folder = tempFolder();
    const options = { ...mode, folder, stateDir: folder.at('state') };
    const [one, other] = [await startPlane(options), await startPlane(mode)];
    await one.call('admin_server_start_drain');
    expect([one.plane.drain.active, other.plane.drain.active]).toEqual([true, false]);
    await one.plane[Symbol.asyncDispose]();
    expect((await (await startPlane(options)).call('jot')).result).toBe('success');
  });
});

test("closing waits for the host's own calls, and refuses work that would never end", async () => {
  const folder = tempFolder();
  const { plane, socket } = await startPlane({ folder, stateDir: folder.at('state') });
  const started = gate();
  plane.method('slow', {}, async () => {
    started.open();
    await sleep(5200);
    await plane.hosts.set(['a.test'], { up: false });
  });
  const own = plane.call('slow');
  await started.passed;
  const client = await session(socket);
  client.post(`[${['jot', 'endless', 'rpc.request_access'].map((method) => request(method))}]`);
  await expect.poll(() => plane.metrics.find('sockctl.rpc.calls').value).toBe(5);
  await plane.close();
  expect([await own, (await client.next()).map(codesOf)]).toEqual(['success', [undefined, [7011], [7021]]]);
});
