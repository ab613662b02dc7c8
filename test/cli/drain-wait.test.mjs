import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { serve as serveHono } from '@hono/node-server';
import Fastify from 'fastify';
import { expect, onTestFinished, test } from 'vitest';
import { gate, startPlane } from '../support/plane.mjs';
import { run, start } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';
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

/** Each gives a listening HTTP/2 server that answers with what `answer` resolves to. */
const HTTP2_SERVERS = {
  'node:http2': (answer) =>
    http2
      .createServer()
      .on('stream', async (stream) => {
        const body = await answer();
        stream.respond();
        stream.end(body);
      })
      .listen(0, '127.0.0.1'),
  Hono: (answer) =>
    serveHono({
      fetch: async () => new Response(await answer()),
      createServer: http2.createServer,
      overrideGlobalObjects: false,
      hostname: '127.0.0.1',
      port: 0,
    }),
  async Fastify(answer) {
    const app = Fastify({ http2: true }).get('/', answer);
    await app.listen({ host: '127.0.0.1', port: 0 });
    return app.server;
  },
};

test.each(Object.keys(HTTP2_SERVERS))('a drain finishes the streams of %s, and ends its sessions', async (name) => {
  const { plane } = await startPlane();
  const { open, passed } = gate();
  const server = await HTTP2_SERVERS[name](() => passed.then(() => 'hello'));
  onTestFinished(() => void server.close());
  const listeners = server.listenerCount('request');
  plane.drain.attach(server);
  expect(server.listenerCount('request') > 0).toBe(listeners > 0);
  await expect.poll(() => server.listening).toBe(true);
  function ask() {
    const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
    onTestFinished(() => void session.destroy());
    const bodies = [session.request(), session.request()].map(async (stream) => `${await stream.toArray()}`);
    return Promise.all([...bodies, once(session, 'close')]);
  }
  const before = ask();
  await expect.poll(async () => (await plane.drain.inFlight()).requests).toBe(2);
  await plane.drain.start();
  const during = ask();
  await expect.poll(async () => (await plane.drain.inFlight()).requests).toBe(4);
  open();
  expect(await Promise.all([before, during])).toEqual(Array(2).fill(['hello', 'hello', []]));
  await expect.poll(async () => (await plane.drain.inFlight()).requests).toBe(0);
});

test('an HTTP/2 server sheds its HTTP/1 clients too, though its handler came after the attach', async () => {
  const { plane } = await startPlane();
  const folder = tempFolder();
  const files = ['-keyout', folder.at('key'), '-out', folder.at('cert')];
  await run(['openssl', ...'req -x509 -newkey ed25519 -nodes -subj /CN=localhost'.split(' '), ...files]);
  const [key, cert] = [folder.read('key'), folder.read('cert')];
  const server = http2.createSecureServer({ key, cert, allowHTTP1: true });
  plane.drain.attach(server);
  server.on('request', (_request, response) => response.end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  await plane.drain.start();
  const options = { host: '127.0.0.1', port: server.address().port, servername: 'localhost', ca: cert };
  const [response] = await once(https.get(options), 'response');
  expect(response.resume().headers.connection).toBe('close');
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
