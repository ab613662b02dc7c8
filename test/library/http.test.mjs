import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { gate, MODES, startPlane } from '../support/plane.mjs';
import { cli, run, startDaemon } from '../support/processes.mjs';
import { has, load, onTestFinished, ROOT, sockctl, tempFolder } from '../support/project.mjs';
import { inEach, startProcess, startService } from '../support/shared.mjs';
import { freePort } from '../support/wire.mjs';

const OK = [200, 'ok\n'];
const GET_HEALTH = 'GET /healthz HTTP/1.1\r\nHost: shop\r\n\r\n';

async function get(port, route, options) {
  const response = await fetch(`http://127.0.0.1:${port}${route}`, options);
  return [response.status, await response.text()];
}

/** `closed` gives all that the server sent. */
async function connect(port, text = '') {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  let received = '';
  socket.on('data', (data) => {
    received += data;
  });
  const closed = new Promise((resolve) => socket.on('close', () => resolve(received)));
  await once(socket, 'connect');
  socket.write(text);
  return { socket, closed };
}

const send = async (port, text) => (await connect(port, text)).closed;

describe.each(MODES)('with thread: $thread', ({ thread }) => {
  async function start(declare, options) {
    const started = await startPlane({ thread, http: { port: await freePort() }, ...options }, declare);
    return { ...started, port: started.addresses.at(-1).port };
  }

  test('serves three paths on loopback, with no socket, until it closes', async () => {
    const { plane, port, addresses } = await start(({ metrics }) => metrics.counter('shop.orders').inc(), {
      socket: false,
    });
    expect(addresses).toEqual([{ dialect: 'http', host: '127.0.0.1', port }]);
    expect(await get(port, '/metrics')).toEqual([200, expect.stringContaining('\nshop_orders_total 1\n')]);
    // Node loads fetch on this thread, which on a busy machine can take long enough to count as stuck.
    await expect.poll(() => get(port, '/healthz?verbose')).toEqual(OK);
    await expect.poll(() => get(port, '/readyz', { method: 'HEAD' })).toEqual([200, '']);
    for (const route of ['/', '/metrics/', '/constructor']) expect((await get(port, route))[0]).toBe(404);
    expect(await get(port, '/metrics', { method: 'POST', body: '{}' })).toEqual([405, '']);
    const idle = await connect(port);
    await plane.close();
    expect(await idle.closed).toBe('');
    await expect(connect(port)).rejects.toThrow('ECONNREFUSED');
  });

  test('names what failed, with no message, and a readiness check counts only for readiness', async () => {
    const { plane, port, socket } = await start(({ health }) => {
      health.check('redis', () => new Error('private words'), { readiness: true });
    });
    expect(await get(port, '/readyz')).toEqual([503, 'redis\n']);
    expect(await get(port, '/healthz')).toEqual(OK);
    expect(await plane.metrics.export()).toContain('sockctl_health_check{check="redis"} 0');
    const health = (...flags) => cli(['--socket', socket, 'server', 'health', ...flags]);
    expect(await health()).toMatchObject({ code: 0, stdout: expect.stringContaining('not ready: redis.') });
    expect(await health('--ready')).toMatchObject({ code: 1, stderr: expect.stringContaining('not ready: redis.') });
    plane.health.check('disk\n', () => false);
    await plane.drain.start();
    await expect.poll(() => get(port, '/healthz')).toEqual([503, 'disk\\n\n']);
    await expect.poll(() => get(port, '/readyz')).toEqual([503, 'redis\ndisk\\n\ndraining\n']);
  });

  test('requests share one run, and liveness does not wait for a readiness check', async () => {
    const { open, passed } = gate();
    let runs = 0;
    const slow = () => ++runs && passed;
    const { port } = await start(({ health }) => health.check('slow', slow, { readiness: true, timeoutMs: 60_000 }));
    const probes = Array.from({ length: 20 }, () => get(port, '/readyz'));
    await expect.poll(() => runs).toBe(1);
    expect(await get(port, '/healthz')).toEqual(OK);
    const opened = performance.now();
    open();
    for (const answer of await Promise.all(probes)) expect(answer).toEqual(OK);
    await expect.poll(() => get(port, '/readyz').then(() => runs)).toBe(2);
    expect(performance.now() - opened).toBeGreaterThanOrEqual(1000);
  });

  test("fails closed on a health method of the service's own that it cannot read", async () => {
    const { port } = await start((plane) => plane.method('get_server_health', { access: 'read' }, () => 'fine'));
    expect(await get(port, '/healthz')).toEqual([503, 'unavailable\n']);
  });

  test('refuses large headers and nonsense, and idle clients cannot keep a probe out', async () => {
    const { port } = await start();
    expect(await send(port, `GET /healthz HTTP/1.1\r\nX: ${'x'.repeat(9000)}\r\n\r\n`)).toMatch(/^HTTP\/1.1 431/);
    expect(await send(port, '{"method":"admin_server_start_drain"}\n')).toMatch(/^HTTP\/1.1 400/);
    expect((await send(port, GET_HEALTH.repeat(50))).match(/HTTP\/1.1/g)).toHaveLength(1);
    const idle = [];
    while (idle.length < 300) idle.push(await connect(port, 'GET /hea'));
    expect(await get(port, '/healthz')).toEqual(OK);
    await idle[40].closed;
    expect(idle.at(-1).socket.destroyed).toBe(false);
  });

  test('a taken port fails listen, which works once it is free', async () => {
    const first = await start();
    const socket = tempFolder().at('admin.sock');
    const plane = sockctl.createControlPlane({ socket, thread, http: { port: first.port } });
    onTestFinished(() => plane.close());
    await expect(plane.listen()).rejects.toThrow(new RegExp(`serve http on 127.0.0.1 port ${first.port}: .*in use`));
    await first.plane.close();
    await plane.listen();
    expect(await get(first.port, '/healthz')).toEqual(OK);
  });

  test('works in a bundle, and with unref lets the process end', async () => {
    const folder = tempFolder();
    const contents = `import { createControlPlane } from ${JSON.stringify(path.join(ROOT, 'dist/src/index.js'))};
      const plane = createControlPlane({ socket: false, unref: true, thread: ${thread}, http: { port: 0 } });
      const [{ port }] = await plane.listen();
      console.log(await (await fetch('http://127.0.0.1:' + port + '/readyz')).text());`;
    const files = { stdin: { contents, resolveDir: ROOT }, outfile: folder.at('host.mjs') };
    await load('esbuild').build({ ...files, bundle: true, platform: 'node', format: 'esm', logLevel: 'error' });
    expect(await run([process.execPath, files.outfile])).toMatchObject({ code: 0, stdout: 'ok\n\n' });
  });

  test('the leader serves for all processes, and then the next one does', async () => {
    const port = await freePort();
    const service = await startService(2, { thread, http: { port } });
    const [leader, follower] = service.processes;
    await follower.run(({ plane }) => void plane.health.check('redis', () => false, { readiness: true }));
    expect(await get(port, '/readyz')).toEqual([503, 'redis\n']);
    expect(await get(port, '/healthz')).toEqual(OK);
    for (const report of await inEach(service.processes, ({ plane }) => plane.health.run()))
      expect(report).toMatchObject({ isHealthy: true, isReady: false });
    await leader.stop('SIGKILL');
    await service.afterLeader(leader);
    expect(await get(port, '/metrics')).toEqual([200, expect.stringContaining(`pid="${follower.pid}"`)]);
  });
});

test('a client that trickles its request is cut off', async () => {
  const { addresses } = await startPlane({ http: { port: 0 } });
  const { socket, closed } = await connect(addresses[1].port, 'GET /healthz HTTP/1.1\r\nX: ');
  const trickle = setInterval(() => socket.write('x'), 100);
  expect(await closed.finally(() => clearInterval(trickle))).toBe('');
});

test('a client that ends its side after the request gets its answer', async () => {
  const { addresses } = await startPlane({ thread: true, http: { port: 0 } });
  const { socket, closed } = await connect(addresses[1].port, GET_HEALTH);
  socket.end();
  expect(await closed).toMatch(/^HTTP\/1.1 200/);
});

test('get_server_health still takes an empty list as its params', async () => {
  const { call } = await startPlane();
  expect((await call('get_server_health', [])).result).toMatchObject({ is_ready: true });
});

test('a stuck service gives its metrics and a 503', async () => {
  const port = await freePort();
  const host = await startProcess(tempFolder(), { shared: false, thread: true, http: { port } });
  host.run(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)).catch(() => {});
  for (const route of ['/healthz', '/readyz'])
    await expect.poll(() => get(port, route)).toEqual([503, 'not_responding\n']);
  expect(await get(port, '/metrics')).toEqual([200, expect.stringContaining('{kind="not_responding"} 1')]);
});

test('of all problems only not_configured makes a service not ready, and it is no check', async () => {
  const { Core } = load(path.join(ROOT, 'dist/src/core/core.js'));
  const { reasonsNotReady } = load(path.join(ROOT, 'dist/src/protocol/health-result.js'));
  const { health, problems } = new Core({ socket: false });
  problems.add({ problems: [{ kind: 'drift', subject: 'page', message: 'It differs.' }] });
  expect(await health.run()).toMatchObject({ isReady: true });
  problems.add({ problems: [{ kind: 'not_configured', subject: 'fleet', message: 'Not yet.' }] });
  expect(await health.run()).toMatchObject({ isHealthy: true, isReady: false, isNotConfigured: true, checks: [] });
  expect(reasonsNotReady({ checks: [], is_not_configured: true })).toEqual(['not_configured']);
});

test('a leader of the first release is told of a failed readiness check in a way that keeps it healthy', async () => {
  const { plane } = await startPlane({}, ({ health }) => health.check('redis', () => false, { readiness: true }));
  const { reasonsNotReady } = load(path.join(ROOT, 'dist/src/protocol/health-result.js'));
  const checks = await plane.processes.run('health', []);
  expect(checks).toMatchObject([{ outcome: 'passed', message: 'Not ready: It returned false.' }]);
  expect(reasonsNotReady({ checks })).toEqual(['redis']);
});

test.skipIf(!has('curl') || !has('promtool'))('curl and promtool read the daemon', async () => {
  const port = await freePort();
  await startDaemon({ http: { port } });
  const curl = (route) => run(['curl', '-fsS', '--noproxy', '*', `http://127.0.0.1:${port}${route}`]);
  expect(await curl('/readyz')).toMatchObject({ code: 0, stdout: 'ok\n' });
  const { stdout } = await curl('/metrics');
  expect(stdout).toContain('sockctl_process_uptime_seconds');
  expect(await run(['promtool', 'check', 'metrics'], { stdin: stdout })).toMatchObject({ code: 0 });
});

test.for([
  [9464, 'http must be an object'],
  [{}, 'port must be a whole number'],
  [{ port: '9464' }, 'port must be a whole number'],
  [{ port: 65536 }, 'port must be a whole number'],
  [{ port: 0, host: '' }, 'host must be an address'],
  [{ port: 0, hots: 'localhost' }, 'there is no option hots'],
])('http: %j is refused', ([http, message]) => {
  expect(() => sockctl.createControlPlane({ socket: false, http })).toThrow(message);
});
