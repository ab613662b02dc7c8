import { channel } from 'node:diagnostics_channel';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import Fastify from 'fastify';
import { expect, test } from 'vitest';
import { HAS_ETCD, startEtcd } from '../support/etcd.mjs';
import { startMember } from '../support/fleet.mjs';
import { gate, MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { cli, run, start } from '../support/processes.mjs';
import { BIN, has, onTestFinished, ROOT, tempFolder } from '../support/project.mjs';
import { startService } from '../support/shared.mjs';
import { call, freePort } from '../support/wire.mjs';

const NODE = Number.parseInt(process.versions.node, 10);
const PEER = expect.stringMatching(/^127\.0\.0\.1:\d+$/);

async function startTracked(options) {
  const host = await startPlane({ requests: true, ...options }, shopRecords);
  const list = async () => (await host.call('get_server_requests')).result;
  const counts = (incoming, outgoing) => expect.poll(list).toMatchObject({ incoming, outgoing });
  return { ...host, list, counts, cli: (...args) => cli(['--socket', host.socket, ...args]) };
}

/** By default it answers no request. */
async function serve(handler = () => {}, server = http.createServer(handler)) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections?.();
  });
  const { port } = server.address();
  return { server, port, url: `http://127.0.0.1:${port}` };
}

/** Pipelines requests on one connection. */
function sendRaw(port, ...targets) {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  socket.resume().write(targets.map((target) => `GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''), 'latin1');
  return socket;
}

const get = (...args) => http.get(...args).on('error', () => {});

test.each(MODES)('thread $thread: five requests that hang in Fastify are seen until they end', async (mode) => {
  const host = await startTracked(mode);
  const { open, passed } = gate();
  const app = Fastify({ forceCloseConnections: true }).get('/orders/:id', () => passed.then(() => 'done'));
  const url = await app.listen({ port: 0, host: '127.0.0.1' });
  onTestFinished(() => app.close());
  const replies = [];
  for (let id = 1; id <= 5; id++) {
    replies.push(fetch(`${url}/orders/${id}?token=hidden`, { headers: { cookie: 'hidden' } }));
    await host.counts(id, id);
  }
  const age_ms = expect.any(Number);
  expect((await host.list()).requests).toEqual(
    [1, 2, 3, 4, 5].flatMap((id) => [
      { direction: 'out', age_ms, method: 'GET', path: `/orders/${id}`, peer: new URL(url).host },
      { direction: 'in', age_ms, method: 'GET', path: `/orders/${id}`, peer: PEER },
    ]),
  );
  const status = async () => (await host.call('get_server_status')).result.data.requests;
  await expect.poll(status).toEqual({ incoming: '5', outgoing: '5', oldest_ms: expect.stringMatching(/^[1-9]/) });
  const [listed, top] = await Promise.all([host.cli('server', 'requests'), host.cli('top', '-i', '50ms')]);
  expect(listed.stderr).toBe('In flight: 5 in, 5 out.\n');
  expect(listed.stdout).toMatch(/^\d+\.\d s\tout\tGET\t\/orders\/1\t127\.0\.0\.1:\d+\n/);
  expect(top.stdout).toMatch(/^Requests in flight: 5 in \(oldest \d+s\), 5 out \(oldest \d+s\)$/m);
  open();
  for (const reply of replies) expect(await (await reply).text()).toBe('done');
  expect(await host.list()).toEqual({ is_tracking: true, incoming: 0, outgoing: 0, requests: [] });
  expect(await status()).toBeUndefined();
});

test("tracking and drain.attach leave a response's and a connection's allowance of listeners whole", async () => {
  const room = (emitter) => emitter.getMaxListeners() - emitter.listenerCount('close');
  const { url, server } = await serve((request, response) => response.end(`${room(request.socket)} ${room(response)}`));
  const ask = async () => String((await once((await once(get(url, { agent: false }), 'response'))[0], 'data'))[0]);
  const before = await ask();
  (await startTracked()).plane.drain.attach(server);
  expect(await ask()).toBe(before);
});

test('a response that has begun is in flight until it is aborted', async () => {
  const host = await startTracked();
  const { url, port } = await serve((_request, response) => response.write('part'));
  const request = get(`http://user:hidden@127.0.0.1:${port}/a?b`);
  await once(request, 'response');
  const response = await fetch(url);
  const { requests, ...counts } = await host.list();
  expect(counts).toMatchObject({ incoming: 2, outgoing: 2 });
  expect(requests[0]).toMatchObject({ direction: 'out', path: '/a', peer: `127.0.0.1:${port}` });
  request.destroy();
  await response.body.cancel();
  await host.counts(0, 0);
});

test('a request ends when it fails, is upgraded, is left unread or is aborted in a queue', async () => {
  const host = await startTracked();
  const nowhere = `http://127.0.0.1:${await freePort()}`;
  await expect(fetch(nowhere)).rejects.toThrow();
  const failing = http.get(nowhere);
  expect(failing.listenerCount('error')).toBe(0);
  await once(failing, 'error');
  const { url, server } = await serve((request, response) => request.url === '/hang' || response.end('unread'));
  server.keepAliveTimeout = 0;
  server.on('upgrade', (_request, socket) =>
    socket.write('HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: a\r\n\r\n'),
  );
  const [, socket] = await once(get(url, { headers: { connection: 'upgrade', upgrade: 'a' } }), 'upgrade');
  onTestFinished(() => void socket.destroy());
  await once(get(url), 'response');
  await host.counts(0, 0);
  const agent = new http.Agent({ maxSockets: 1 });
  const [, queued] = [get(`${url}/hang`, { agent }), get(url, { agent })];
  await host.counts(1, NODE >= 22 ? 2 : 1);
  queued.destroy();
  await host.counts(1, 1);
});

test.skipIf(NODE < 22)('a stream of an HTTP/2 server is in flight until it closes', async () => {
  const host = await startTracked();
  const server = http2.createServer((_request, response) => response.write('part'));
  const client = http2.connect((await serve(undefined, server)).url);
  onTestFinished(() => client.destroy());
  await once(client.request({ ':path': '/two?hidden' }), 'response');
  expect((await host.list()).requests).toMatchObject([{ direction: 'in', method: 'GET', path: '/two', peer: PEER }]);
  client.destroy();
  await host.counts(0, 0);
});

test('past the table the count is true, and the next oldest take the place of those that end', async () => {
  const host = await startTracked();
  const { port } = await serve();
  const paths = (name, length) => Array.from({ length }, (_, at) => `/${name}/${at}`);
  const sockets = [];
  for (const name of ['a', 'b', 'c']) {
    sockets.push(sendRaw(port, ...paths(name, 300)));
    await host.counts(300 * sockets.length, 0);
  }
  const listed = async () => (await host.list()).requests.map(({ path }) => path);
  expect(await listed()).toEqual(paths('a', 100));
  sockets[1].destroy();
  await host.counts(600, 0);
  sockets[0].destroy();
  await host.counts(300, 0);
  expect(await listed()).toEqual(paths('c', 100));
  expect((await host.cli('server', 'requests')).stderr).toBe('In flight: 300 in, 0 out. These are the oldest 100.\n');
  sockets[2].destroy();
  await host.counts(0, 0);
});

test.each(MODES)('thread $thread: a path is cut, stays text, and shows no credentials or secret', async (mode) => {
  const host = await startTracked(mode);
  const shown = {
    'http://user:hidden@example.test/a?b': '/a',
    '/via/http://user:hidden@example.test/a#b': '/via/http://example.test/a',
    '/key/first-secret/a': '/key/********/a',
    [`/${'x'.repeat(8000)}`]: `/${'x'.repeat(255)}…`,
    [`/${'first-secret'.repeat(50)}`]: expect.stringMatching(/^\/\*+…$/),
    '/\x9b2J': '/\x9b2J',
  };
  sendRaw((await serve()).port, ...Object.keys(shown).slice(0, -1));
  await host.counts(5, 0);
  get((await serve(undefined, net.createServer())).url, { path: '/\x9b2J' });
  await host.counts(5, 1);
  expect((await host.list()).requests.map(({ path }) => path)).toEqual(Object.values(shown));
  expect((await host.cli('server', 'requests')).stdout).toContain('\t/\\u009b2J\t');
});

test('it is off until drain.attach, which requests: false overrules, and close unsubscribes', async () => {
  const started = channel('http.server.request.start');
  const { server, port } = await serve();
  const refusing = await startTracked({ requests: false });
  refusing.plane.drain.attach(server);
  const host = await startTracked({ requests: undefined, thread: true });
  expect(started.hasSubscribers).toBe(false);
  expect(await host.cli('server', 'requests')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/requests: true/),
  });
  host.plane.drain.attach(server);
  started.publish({});
  sendRaw(port, '/');
  await host.counts(1, 0);
  await host.plane.close();
  expect(started.hasSubscribers).toBe(false);
  await expect(startPlane({ requests: 'yes' })).rejects.toThrow('requests must be true or false.');
});

test("sockctl/register tracks from the app's first line", async () => {
  const folder = tempFolder();
  const socket = folder.at('admin.sock');
  const app = folder.write('app.cjs', `fetch('${(await serve()).url}/first');`);
  start([process.execPath, '--import', 'sockctl/register', app], {
    cwd: ROOT,
    env: { SOCKCTL_REGISTER_SOCKET: socket },
  });
  const listed = async () => (await call(socket, 'get_server_requests')).result.requests;
  await expect.poll(listed).toMatchObject([{ direction: 'out', path: '/first' }]);
});

test("the plane's own http port is not tracked", async () => {
  const host = await startTracked({ http: { port: 0, host: '127.0.0.1' } });
  const text = await (await fetch(`http://127.0.0.1:${host.addresses.at(-1).port}/metrics`)).text();
  expect(text).toMatch(/^sockctl_requests_outgoing 1$/m);
  expect(text).not.toContain('sockctl_requests_incoming');
});

test.skipIf(!HAS_ETCD)('nor are its calls to etcd', async () => {
  const { plane } = await startMember((await startEtcd()).endpoints, 'a', { requests: true });
  expect(await plane.call('get_server_requests')).toMatchObject({ is_tracking: true, outgoing: 0 });
  expect(plane.metrics.find('sockctl.requests.outgoing')).toBeUndefined();
});

test.each(MODES)('thread $thread: it needs write access and is audited', async (mode) => {
  const folder = tempFolder();
  const auditFile = folder.at('audit.log');
  const host = await startTracked({ ...mode, folder, auditFile });
  await host.list();
  await expect.poll(() => fs.readFileSync(auditFile, 'utf8')).toMatch(/"get_server_requests","outcome":"done"/);
  expect(host.plane.methods().find(({ name }) => name === 'get_server_requests').access).toBe('write');
});

test('in a shared service, the status counts a follower, and --pid lists its requests while it is stuck', async () => {
  const { processes, socket, folder } = await startService(2, { requests: true, thread: true });
  const port = await processes[1].run(async () => {
    const server = process.getBuiltinModule('node:http').createServer(({ url }) => {
      while (url === '/spin');
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    return server.address().port;
  });
  const list = (...flags) => cli(['--socket', socket, ...flags, 'server', 'requests']);
  const count = async () => (await call(processes[1].socket, 'get_server_requests')).result.incoming;
  sendRaw(port, '/hang');
  await expect.poll(count).toBe(1);
  if (has('script')) {
    const line = `"${process.execPath}" "${BIN}" --socket admin.sock server status`;
    const { stdout } = await run(['script', '-qec', line, '/dev/null'], { cwd: folder.root, env: { NO_COLOR: '1' } });
    expect(stdout).toMatch(/^requests +1 in \(oldest \d+s\)/m);
  }
  expect((await cli(['--socket', socket, 'server', 'backtrace'])).stderr).toContain('"sockctl server requests"');
  sendRaw(port, '/spin');
  await expect.poll(count).toBe(2);
  expect((await list('--pid', String(processes[1].pid))).stdout).toMatch(/\t\/hang\t.*\n.*\t\/spin\t.*\n$/);
  const stderr = expect.stringMatching(/^This is one process of 2\. .*\nIn flight: 0 in, 0 out\.\n$/);
  expect(await list()).toMatchObject({ stdout: '', stderr });
});
