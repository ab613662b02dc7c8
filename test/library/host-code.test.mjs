// Every kind of function that a host gives, with every way in which it can go wrong, in real processes.
import { describe, expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { cli, writeConfig } from '../support/processes.mjs';
import { load, tempFolder } from '../support/project.mjs';
import { startProcess, startService } from '../support/shared.mjs';
import { call } from '../support/wire.mjs';

/** Runs in the host. Its functions call `host.fault`, which does whatever the test has chosen. */
function declareFaults(host) {
  const raise = (thrown) => {
    throw thrown;
  };
  const { proxy: revoked, revoke } = Proxy.revocable({}, {});
  revoke();
  const trapped = new Proxy(new Error('unseen'), { get: () => raise(new Error('a getter threw')) });
  const cycle = {};
  cycle.self = cycle;
  const faults = {
    none: () => host.good,
    throws: () => raise(new Error('it broke')),
    throwsNothing: () => raise(undefined),
    throwsBare: () => raise(Object.create(null)),
    throwsTrapped: () => raise(trapped),
    rejects: async () => raise(new Error('it broke')),
    rejectsTrapped: async () => raise(trapped),
    rejectsRevoked: async () => raise(revoked),
    thenableRejects: () => ({ ['th'.concat('en')]: (_resolve, reject) => reject(new Error('it broke')) }),
    returnsError: () => new Error('it broke'),
    resolvesToError: async () => new Error('it broke'),
    returnsRevoked: () => revoked,
    hangs: () => new Promise(() => {}),
    cycle: () => cycle,
    bigint: () => 1n,
    nan: () => Number.NaN,
    null: () => null,
    text: () => 'many',
  };
  host.choose = (name) => {
    host.fault = faults[name];
  };
  host.choose('none');
  host.plane.metrics.counter('shop.orders').inc();
}

const FAILURES = [
  ...['throws', 'throwsNothing', 'throwsBare', 'throwsTrapped', 'rejects', 'rejectsTrapped', 'rejectsRevoked'],
  ...['thenableRejects', 'returnsError', 'resolvesToError', 'returnsRevoked', 'hangs'],
];

const succeeds = (method, params) => async (ask) => 'result' in (await ask(method, params));
let size = 10;
const changes = (ask) => succeeds('admin_config_apply', { records: { size: ++size } })(ask);
const exportsWithout = (name) => async (ask) => {
  const { text, warnings = [] } = (await ask('get_metrics_text')).result;
  expect(text).toContain('shop_orders_total 1');
  return !warnings.join().includes(name);
};

/** How each is declared, whether a use of it passes, and what else it must not return. */
const FUNCTIONS = {
  gauge: {
    declare: (host) => {
      host.good = 7;
      host.plane.metrics.gauge('shop.queued', { read: () => host.fault() });
    },
    passes: exportsWithout('shop.queued'),
    wrong: ['cycle', 'null', 'text'],
  },
  registry: {
    declare: (host) => {
      host.good = 'up 1\n';
      host.plane.metrics.include({ metrics: () => host.fault() });
    },
    passes: exportsWithout('included registry 1'),
    wrong: ['cycle', 'bigint', 'nan', 'null'],
  },
  'health check': {
    declare: (host) => void host.plane.health.check('db', () => host.fault(), { timeoutMs: 300 }),
    passes: async (ask) => (await ask('get_server_health')).result.checks[0].outcome === 'passed',
    wrong: ['nan'],
  },
  'record hook': { declare: (host) => void host.size.onChange(() => host.fault()), passes: changes },
  'drain hook': {
    declare: (host) => void host.plane.drain.onChange((isDraining) => isDraining && host.fault()),
    passes: async (ask) =>
      (await succeeds('admin_server_start_drain', {})(ask)) && !!(await ask('admin_server_stop_drain')),
  },
  'host hook': {
    declare: (host) => void host.plane.hosts.onChange(() => host.fault()),
    passes: (ask) => succeeds('admin_host_set_status', { operation: 'down', host: [`a${++size}`] })(ask),
  },
  rule: {
    declare: (host) => void host.plane.records.rule(() => host.fault()),
    passes: changes,
    wrong: ['cycle', 'bigint', 'nan'],
  },
  subscriber: {
    declare: (host) => void host.plane.messages.on('a', () => host.fault()),
    passes: succeeds('admin_plugin_send_basic_msg', { tag: 'a' }),
  },
  handler: {
    declare: (host) => host.plane.method('work', {}, () => host.fault()),
    passes: succeeds('work'),
    wrong: ['cycle', 'bigint'],
  },
  'params schema': {
    declare: (host) => {
      host.good = { value: 1 };
      host.plane.method('work', { params: { '~standard': { version: 1, validate: () => host.fault() } } }, () => 1);
    },
    passes: succeeds('work'),
    wrong: ['cycle', 'bigint', 'nan', 'null', 'text'],
  },
};

async function startHost() {
  const folder = tempFolder();
  const host = await startProcess(folder, {
    shared: false,
    limits: { handlerTimeoutMs: 1500 },
    declare: declareFaults,
  });
  const ask = (method, params) => call(folder.at('admin.sock'), method, params);
  return { ...host, ask, folder, choose: (name) => host.run((one, chosen) => one.choose(chosen), name) };
}

test.each(Object.keys(FUNCTIONS))('a %s that goes wrong fails, and the service goes on', async (kind) => {
  const { declare, passes, wrong = [] } = FUNCTIONS[kind];
  const { run, ask, choose } = await startHost();
  await run(declare);
  const passed = [];
  for (const fault of ['none', ...wrong, ...FAILURES]) {
    await choose(fault);
    if (await passes(ask)) passed.push(fault);
  }
  expect(passed).toEqual(['none']);
  await choose('none');
  expect(await changes(ask)).toBe(true);
});

test('a logger that goes wrong fails no call, and its lines go to stderr', async () => {
  const { run, choose, folder, stop } = await startHost();
  const socket = folder.at('second.sock');
  await run(async (host, path) => {
    const fault = () => host.fault();
    const logger = Object.defineProperty({ debug: fault, info: fault, warn: fault, error: fault }, 'level', {
      get: () => host.isLevelBroken && host.missing.level,
    });
    const plane = host.createControlPlane({ socket: path, unref: true, logger: Object.freeze(logger) });
    plane.records.int('size', { default: 1 });
    await plane.listen();
    host.isLevelBroken = true;
    host.stderr = [];
    const { writeSync } = host.fs;
    host.fs.writeSync = (fd, bytes) => host.stderr.push(String(bytes)) && writeSync(fd, bytes);
  }, socket);
  for (const fault of FAILURES) {
    await choose(fault);
    expect(await changes((method, params) => call(socket, method, params))).toBe(true);
  }
  const lines = (await run((host) => host.stderr)).map((line) => JSON.parse(line));
  expect(lines[0]).toMatchObject({ msg: 'audit', outcome: 'done', logger_error: 'it broke' });
  await stop('SIGKILL');
});

test.each([
  ['() => new Promise(() => {})', 'its promise can never settle'],
  ["async () => new Error('it broke')", 'it broke'],
])('the daemon fails to start with the plugin %s', async (source, reason) => {
  const folder = tempFolder();
  const config = writeConfig(folder, { plugins: [folder.write('bad.mjs', `export default ${source};`)] });
  const { code, stderr } = await cli(['serve', '--config', config]);
  expect([code > 0, stderr]).toEqual([true, expect.stringContaining(`bad.mjs: ${reason}`)]);
});

test('a hook that rejects in its immediate run is a problem until the value changes', async () => {
  const { run, ask, choose } = await startHost();
  const problems = async () => (await ask('get_server_status')).result.data.problems;
  await choose('rejects');
  await run((host) => void host.size.onChange(() => host.fault(), { immediate: true }));
  expect(await problems()).toEqual([expect.stringMatching(/^shop.size: onChange failed .* it broke$/)]);
  await choose('none');
  await changes(ask);
  expect(await problems()).toEqual([]);
});

test('a subscriber that hangs holds up only the messages of its tag, which keep their order', async () => {
  const [seen, held] = [[], []];
  const { plane } = await startPlane({}, ({ messages }) => {
    messages.on('a', (data) => new Promise((resolve) => seen.push(data) && held.push(resolve)));
  });
  const send = (tag, data) => plane.call('admin_plugin_send_basic_msg', { tag, data });
  const sent = [send('a', 'first'), send('a', 'second')];
  await Promise.all([send('b'), plane.call('admin_server_start_drain', {})]);
  expect(seen).toEqual(['first']);
  held[0]();
  await expect.poll(() => seen).toEqual(['first', 'second']);
  held[1]();
  await Promise.all(sent);
});

describe('metrics', () => {
  test.each([false, true])('an async gauge is awaited by lookups and the export (thread: %s)', async (thread) => {
    let count = 0n;
    const { call } = await startPlane(
      { thread },
      ({ metrics }) => void metrics.gauge('queued', { read: async () => ++count }),
    );
    for (const expected of ['1', '2']) {
      const { recordList } = (await call('admin_lookup_records', [{ record_name: 'queued' }])).result;
      expect(recordList[0].record.current_value).toBe(expected);
    }
    expect((await call('get_metrics_text')).result.text).toContain('\nqueued 3\n');
  });

  test("only the metrics whose collect fails are left out of prom-client's registry, until they recover", async () => {
    const { Registry, Gauge } = load('prom-client');
    const registry = new Registry();
    let [isBroken, calls] = [true, 0];
    const gauge = (name, collect) => new Gauge({ name, help: name, registers: [registry], collect }).set(1);
    gauge('stuck', () => isBroken && ++calls && new Promise(() => {}));
    gauge('broken', () => isBroken && Promise.reject(new Error('no database')));
    gauge('fine');
    const { call, plane } = await startPlane({}, ({ metrics }) => metrics.include(registry));
    const [{ result }] = await Promise.all([call('get_metrics_text'), plane.metrics.export(), plane.metrics.export()]);
    expect([result.text.match(/^(stuck|broken|fine) 1/gm), calls]).toEqual([['fine 1'], 1]);
    expect(result.warnings).toEqual([
      'Cannot collect stuck of included registry 1: it was still running after 900 ms',
      'Cannot collect broken of included registry 1: no database',
    ]);
    isBroken = false;
    expect((await plane.metrics.export()).match(/^(stuck|broken|fine) 1/gm)).toHaveLength(3);
  });

  test('calls that never end do not pile up', async () => {
    let calls = 0;
    const read = () => ++calls && new Promise(() => {});
    const { call } = await startPlane({}, ({ metrics }) => void metrics.gauge('queued', { read }));
    for (let scrape = 0; scrape < 3; scrape++) await call('get_metrics_text');
    expect((await call('get_metrics_text')).result.warnings.join()).toContain('its last 3 calls have not ended');
    expect(calls).toBe(3);
  });

  test('a registry that hangs in one process of a shared service costs nothing else', async () => {
    const declare = ({ plane }) => plane.metrics.gauge('queued', { read: async () => 7 });
    const { processes, call } = await startService(2, { declare });
    await processes[1].run(({ plane }) => plane.metrics.include({ metrics: () => new Promise(() => {}) }));
    const { text, warnings } = (await call('get_metrics_text')).result;
    expect(text.match(/^queued\{pid="\d+"\} 7$/gm)).toHaveLength(2);
    expect(warnings).toEqual([expect.stringMatching(`included registry 1: .* process ${processes[1].pid}`)]);
  });
});

test('a health check fails by the usual signs of failure, and shows the causes of an error', async () => {
  const refusals = new AggregateError([new Error('refused ::1'), new Error('refused hunter2')]);
  const circle = new Error('round');
  circle.cause = new Error('and round', { cause: circle });
  const cases = [
    [new TypeError('fetch failed', { cause: refusals }), 'fetch failed: refused ::1; refused ********'],
    [new Error('it broke: no disk', { cause: new Error('no disk') }), 'it broke: no disk'],
    [circle, 'round: and round'],
    [new Response('', { status: 503 }), 'It returned a response with the status 503.'],
    [{ statusCode: 500, headers: {} }, 'It returned a response with the status 500.'],
    [{ status: 'DOWN', error: 'no hunter2' }, 'It returned the status DOWN. no ********'],
    [{ ok: false }, 'It returned ok: false.'],
    ...[new Response('fine'), { status: 'up' }, { status: 404 }, { rows: [] }, 'PONG', 0, null].map((good) => [good]),
  ];
  const { plane } = await startPlane({}, ({ health, records }) => {
    records.string('shop.key', { default: 'hunter2', secret: true });
    for (const [at, [value]] of cases.entries()) health.check(`check ${at}`, async () => value);
  });
  expect((await plane.health.run()).checks.map(({ outcome, message }) => [outcome, message])).toEqual(
    cases.map(([, message]) => [message ? 'failed' : 'passed', message]),
  );
});
