import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import Fastify from 'fastify';
import { expect, onTestFinished, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { start } from '../support/processes.mjs';
import { BIN } from '../support/project.mjs';
import { inEach, startService } from '../support/shared.mjs';

const drain = (socket, ...args) =>
  start([process.execPath, BIN, 'server', 'drain', '--wait', ...args], { env: { SOCKCTL_SOCKET: socket } }).ended;

/** Sends requests on one connection, without waiting for the responses. */
function send(port, ...paths) {
  const socket = net.connect(port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  const client = { socket, text: '', closed: once(socket, 'close') };
  socket.on('data', (chunk) => {
    client.text += chunk;
  });
  socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`).join(''));
  return client;
}

async function serve(plane) {
  const held = [];
  const server = http.createServer(({ url }, response) => (url === '/hold' ? held.push(response) : response.end()));
  server.keepAliveTimeout = 600_000;
  const detach = plane.drain.attach(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { held, detach, port: server.address().port };
}

const connectionsOf = ({ text }) => [...text.matchAll(/^Connection: (\S+)/gim)].map(([, value]) => value);

test('a drain answers pipelined requests, closes after the last, and closes an idle connection', async () => {
  const { plane, socket } = await startPlane();
  const { held, port } = await serve(plane);
  const [busy, idle] = [send(port, '/hold', '/hold'), send(port, '/')];
  await expect.poll(() => [held.length, connectionsOf(idle)]).toEqual([2, ['keep-alive']]);
  expect(await drain(socket, '--timeout', '100ms')).toMatchObject({ code: 75, stdout: '2 requests are in flight.\n' });
  const waiting = drain(socket);
  await idle.closed;
  for (const response of held) response.end();
  await busy.closed;
  expect(connectionsOf(busy)).toEqual(['keep-alive', 'close']);
  expect(await waiting).toMatchObject({ code: 0, stdout: expect.stringContaining('No request is in flight.') });
});

test('ending the drain keeps connections again, and a client that leaves is no longer counted', async () => {
  const { plane, socket } = await startPlane();
  const { held, port, detach } = await serve(plane);
  const client = send(port, '/hold', '/hold', '/hold');
  await expect.poll(() => held.length).toBe(3);
  await plane.drain.start();
  await plane.drain.stop();
  expect(held.map(({ shouldKeepAlive }) => shouldKeepAlive)).toEqual([true, true, true]);
  client.socket.destroy();
  await expect.poll(() => plane.drain.inFlight()).toEqual({ requests: 0, servers: 1, uncountedPids: [] });
  detach();
  expect(await drain(socket)).toMatchObject({ code: 0, stderr: expect.stringContaining('counts no requests') });
});

test("it takes Fastify's server, and refuses the app itself", async () => {
  const { plane } = await startPlane();
  const app = Fastify().get('/', () => 'hello');
  onTestFinished(() => app.close());
  expect(() => plane.drain.attach(app)).toThrow('.server');
  await plane.drain.start();
  plane.drain.attach(app.server);
  await app.listen({ host: '127.0.0.1', port: 0 });
  const client = send(app.server.address().port, '/');
  await client.closed;
  expect(client.text).toMatch(/Connection: close.*hello$/s);
});

test('it counts over all processes, and does not take a stuck one for idle', async () => {
  const { socket, call, processes } = await startService(2);
  const ports = await inEach(processes, async (host) => {
    const server = process.getBuiltinModule('node:http').createServer((_request, response) => {
      host.held = response;
    });
    host.plane.drain.attach(server);
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    return server.address().port;
  });
  const clients = ports.map((port) => send(port, '/'));
  await expect.poll(async () => (await call('get_server_in_flight')).result).toMatchObject({ requests: 2, servers: 2 });
  await call('admin_server_start_drain');
  await inEach(processes, ({ held }) => void held.end());
  await Promise.all(clients.map(({ closed }) => closed));
  expect(clients.flatMap(connectionsOf)).toEqual(['close', 'close']);
  processes[1].signal('SIGSTOP');
  const stderr = expect.stringContaining(`Process ${processes[1].pid} is not responding`);
  expect(await drain(socket, '--timeout', '100ms')).toMatchObject({ code: 75, stderr });
});
