import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { MODES, shopRecords, startPlane } from '../support/plane.mjs';
import { run } from '../support/processes.mjs';
import { has, load, ROOT, tempFolder } from '../support/project.mjs';

function runHost(code) {
  const folder = tempFolder();
  const library = JSON.stringify(path.join(ROOT, 'dist/src/index.js'));
  folder.write('host.cjs', `const { createControlPlane } = require(${library});\n(async () => {${code}})();`);
  return run([process.execPath, 'host.cjs'], { cwd: folder.root });
}

describe.each(MODES)('with thread: $thread', ({ thread }) => {
  const options = `socket: 'admin.sock', stateDir: 'state', thread: ${thread}`;

  test('with unref, the process exits while listening', async () => {
    expect(await runHost(`await createControlPlane({ ${options}, unref: true }).listen();`)).toMatchObject({ code: 0 });
  });

  test('a closed plane leaves no descriptor, signal handler or timer', async () => {
    const result = await runHost(`
      const count = () => [require('fs').readdirSync('/dev/fd').length, process.eventNames().length].join();
      const cycle = async () => {
        const plane = createControlPlane({ ${options}, auditFile: 'audit.log' });
        await plane.listen();
        await plane.hosts.set(['a.test'], { up: false, seconds: 600 });
        await plane.close();
        return count();
      };
      console.log(await cycle() === await cycle(), process.listenerCount('SIGTERM'));`);
    expect(result).toEqual({ code: 0, stdout: 'true 0\n', stderr: '' });
  });

  test('under node:cluster, a second process on the path is told what to do', async () => {
    const { stdout } = await runHost(`
      const cluster = require('node:cluster');
      const plane = createControlPlane({ socket: 'admin.sock', thread: ${thread} });
      await plane.listen().catch((error) => console.log(error.message));
      if (cluster.isPrimary) cluster.fork().on('exit', () => plane.close());
      else process.disconnect();`);
    expect(stdout).toContain('create the control plane in the primary only');
  });
});

test('the default socket loads no other dialect, template engine or pattern engine', async () => {
  const { stdout } = await runHost(`
    const plane = createControlPlane({ socket: 'admin.sock', thread: false });
    await plane.listen();
    await plane.call('admin_lookup_records', [{ record_name_regex: '.*' }]);
    await plane.close();
    console.log(Object.keys(require.cache).join('\\n'));`);
  expect(stdout).toContain('traffic-server.js');
  expect(stdout).not.toMatch(/truenas|brayns|nymea|jsonrpc2|node_modules\/(ws|liquidjs|re2js)\//);
});

test('a start reads few files, and pino waits for the first line', async () => {
  const { stdout, stderr } = await runHost(`
    const plane = createControlPlane({ socket: 'admin.sock' });
    await plane.listen();
    plane.log.debug({}, 'unseen');
    console.log(Object.keys(require.cache).join('\\n'), process.moduleLoadList.join());
    plane.log.level = 'debug';
    plane.log.child({ part: 'db' }).debug({}, 'seen');
    await plane.close();`);
  expect(stdout.split('\n').length).toBeLessThan(30);
  expect(stdout).not.toMatch(/node_modules\/(pino|ajv|js-yaml)|NativeModule (crypto|zlib|inspector),/);
  expect(JSON.parse(stderr)).toMatchObject({ name: 'sockctl', level: 20, part: 'db', msg: 'seen' });
});

test('a line is written even when pino cannot be loaded', async () => {
  const { stderr } = await runHost(`
    const plane = createControlPlane({ socket: false });
    require('node:module')._load = () => { throw new Error('not now'); };
    plane.log.warn({ err: new TypeError('full') }, 'Could not save');
    plane.log.info('Now user %d', 33);
    plane.log.error(new RangeError('far'), 'Gave up');`);
  expect(stderr.trim().split('\n').map(JSON.parse)).toMatchObject([
    { level: 40, err: { type: 'TypeError' }, msg: 'Could not save' },
    { level: 30, msg: 'Now user 33' },
    { level: 50, err: { type: 'RangeError' }, msg: 'Gave up' },
  ]);
});

test("a service's tests can spy on the default logger", async () => {
  const { stdout, stderr } = await runHost(`
    const { log } = createControlPlane({ socket: false });
    require('node:test').mock.method(log, 'warn', () => {});
    log.warn('unseen');
    console.log(log.warn.mock.callCount(), Object.keys(log).includes('info'));
    log.warn.mock.restore();
    log.warn('seen');`);
  expect(stdout).toBe('1 true\n');
  expect(JSON.parse(stderr)).toMatchObject({ level: 40, msg: 'seen' });
});

test('a plane that never listens does not keep the process alive', async () => {
  expect(await runHost("createControlPlane({ socket: 'admin.sock' });")).toEqual({ code: 0, stdout: '', stderr: '' });
});

test("a plane can be made under a browser's timers, as jsdom has", async () => {
  const result = await runHost("globalThis.setTimeout = () => 1; createControlPlane({ socket: 'admin.sock' });");
  expect(result).toEqual({ code: 0, stdout: '', stderr: '' });
});

test("an exit waits for a thread's native call, even if the service's own listener cuts it short", async () => {
  const guard = `require(${JSON.stringify(path.join(ROOT, 'dist/src/system/exit-guard.js'))})`;
  const call = `${guard}.guardedFromExit(() => {
    require('node:worker_threads').parentPort.postMessage('inside');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    require('node:fs').writeSync(1, 'whole');
  })();`;
  const result = await runHost(`
    process.on('exit', () => process.exit(3));
    const { Worker } = require('node:worker_threads');
    new Worker(${JSON.stringify(call)}, { eval: true, workerData: ${guard}.exitGuard() }).on('message', () => process.exit());`);
  expect(result).toEqual({ code: 3, stdout: 'whole', stderr: '' });
});

test.skipIf(process.platform !== 'linux')('a thread that waits for listen loads no addon', async () => {
  const { stdout } = await runHost(`
    const { once } = require('node:events');
    createControlPlane({ socket: 'admin.sock' });
    const [worker] = await once(process, 'worker');
    const running = setInterval(() => {}, 1000);
    await once(worker, 'online');
    while (!worker.performance.eventLoopUtilization().idle) await require('node:timers/promises').setTimeout(5);
    console.log(require('fs').readFileSync('/proc/self/maps', 'utf8').includes('koffi.node'));
    clearInterval(running);`);
  expect(stdout).toBe('false\n');
});

test('stored values are in place when a record is declared', async () => {
  const folder = tempFolder();
  const first = await startPlane({ folder, stateDir: folder.at('state') }, shopRecords);
  await first.apply({ 'pool.size': 33 });
  await first.plane.close();
  const declare = (plane) => ({ beforeListen: shopRecords(plane).size.value });
  expect((await startPlane({ folder, stateDir: folder.at('state') }, declare)).beforeListen).toBe(33);
});

test.skipIf(!has('promtool'))("promtool accepts the export, with a host's prom-client registry in it", async () => {
  const { plane, call } = await startPlane();
  const { Registry, Counter } = load('prom-client');
  const registry = new Registry();
  new Counter({ name: 'visits_total', help: 'Visits', registers: [registry] }).inc(2);
  plane.metrics.include(registry);
  plane.metrics.counter('shop.orders', { description: 'Orders\nso far \\' }).inc();
  plane.metrics.counter('shop_orders');
  plane.metrics.gauge('9lives', { read: () => -Infinity });
  const { text } = (await call('get_metrics_text')).result;
  expect(text).toMatch(/^shop_orders_total 1$.*^visits_total 2$/ms);
  expect(await run(['promtool', 'check', 'metrics'], { stdin: text })).toEqual({ code: 0, stdout: '', stderr: '' });
});

test('rpc.discover is valid OpenRPC, and lists what get_service_descriptor does', async () => {
  const { call } = await startPlane();
  const [{ result: document }, { result: descriptor }] = [
    await call('rpc.discover'),
    await call('get_service_descriptor'),
  ];
  // The meta-schema refers to JSON Schema's own by a URL, for which ajv's copy of draft 7 stands in.
  const meta = JSON.stringify({ ...load('@open-rpc/meta-schema').openrpcDocument, $schema: undefined })
    .replace(
      /https:\/\/meta\.json-schema\.tools\/?#\/[^"]*/g,
      'http://json-schema.org/draft-07/schema#/properties/$$ref',
    )
    .replace(/https:\/\/meta\.json-schema\.tools\/?/g, 'http://json-schema.org/draft-07/schema');
  const validate = new (load('ajv').Ajv)({ strict: false, validateFormats: false }).compile(JSON.parse(meta));
  expect([validate(document), validate.errors]).toEqual([true, null]);
  expect(validate({ ...document, methods: [{ name: 'no params' }] })).toBe(false);
  expect(document.methods.map(({ name }) => name)).toEqual(descriptor.methods.map(({ name }) => name));
});
