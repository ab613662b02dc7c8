import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { cli, run } from '../support/processes.mjs';
import { has, load, seeded, sockctl } from '../support/project.mjs';

const { Registry, Counter, Gauge, Histogram, Summary } = load('prom-client');
const { readPrometheus } = load('./dist/src/protocol/prometheus-reader.js');
const FORMATS = [Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE];

function makePlane() {
  const logged = [];
  const logger = { debug() {}, info() {}, warn: (_, message) => logged.push(message), error() {} };
  const plane = sockctl.createControlPlane({ socket: false, thread: false, logger });
  return { plane, metrics: plane.metrics, logged };
}

async function exported(metrics) {
  const warnings = [];
  const text = await metrics.export((warning) => warnings.push(warning));
  return { text, warnings, samples: text.split('\n').filter((line) => !/^(#|sockctl_|$)/.test(line)) };
}

async function startWithCli(declare) {
  const { folder, call } = await startPlane({}, declare);
  return { call, ctl: (...args) => cli([...args, '--socket', folder.at('admin.sock')]) };
}

describe('the export', () => {
  test('touches _total only in a counter, and numbers names that meet', async () => {
    const { metrics } = makePlane();
    metrics.gauge('a.bytes_total').set(1);
    metrics.gauge('a.bytes').set(2);
    metrics.counter('a.hits_total').inc(3);
    metrics.counter('a_hits').inc(4);
    expect(await exported(metrics)).toMatchObject({
      samples: ['a_bytes_total 1', 'a_bytes 2', 'a_hits_total 3', 'a_hits_2_total 4'],
      warnings: [expect.stringContaining('a_hits is exported as a_hits_2_total')],
    });
  });

  test('is the same after earlier scrapes as without them, whatever was declared in between', async () => {
    const name = fc.constantFrom('a.b', 'a_b', 'a_b_total', 'a_b_2', 'sockctl.draining', 'sockctl_draining');
    const step = fc.tuple(fc.constantFrom('counter', 'gauge', 'record', 'include'), name, fc.boolean(), fc.nat(9));
    const take = ({ plane, metrics }, [what, name, replaceable, value]) => {
      if (what === 'include') metrics.include({ metrics: () => `${name} ${value}\n` });
      else if (what === 'record') plane.records.int(name, { default: value });
      else metrics[what](name, { replaceable, description: `Was ${value}` }).inc(value);
    };
    const after = async (steps, isScraped) => {
      const made = makePlane();
      for (const one of steps) {
        if (isScraped) await made.metrics.export();
        try {
          take(made, one);
        } catch (error) {
          expect(error.message).toContain('already declared');
        }
        made.metrics.find(one[1])?.inc?.();
      }
      const { text, warnings } = await exported(made.metrics);
      return [text.replace(/^sockctl_process.*/gm, ''), warnings];
    };
    const isSame = async (steps) => {
      expect(await after(steps, true)).toEqual(await after(steps, false));
    };
    await fc.assert(fc.asyncProperty(fc.array(step, { maxLength: 8 }), isSame), seeded(40));
  });

  test('follows a change of name, kind, description or order, as the processes of a service may bring', () => {
    const { exporter } = makePlane().metrics;
    const write = (...declared) => exporter.write({ declared, included: [], errors: [], warnings: [] });
    const dotted = { name: 'a.b', kind: 'gauge', value: 1, replaceable: false };
    const plain = { ...dotted, name: 'a_b', value: 2 };
    expect(write(dotted, plain)).toMatch(/^a_b 1\n.*^a_b_2 2\n/ms);
    expect(write(plain, dotted)).toMatch(/^a_b 2\n.*^a_b_2 1\n/ms);
    expect(write(plain)).toBe('# HELP a_b a_b\n# TYPE a_b gauge\na_b 2\n');
    expect(write({ ...plain, series: [{ labels: { pid: '7' }, value: -Infinity }] })).toContain('a_b{pid="7"} -Inf\n');
    expect(write({ ...plain, kind: 'counter' })).toContain('counter\na_b_total 2\n');
    expect(write({ ...plain, kind: 'counter', description: 'New' })).toContain('# HELP a_b_total New\n');
  });

  test('turns OpenMetrics into the text format', async () => {
    const { metrics } = makePlane();
    const lines = ['# TYPE a counter', '# UNIT a s', 'a_total{x-y="} # \\""} 1 1.5 # {id="7"} 1 2.5', 'a_created 9'];
    metrics.include({ metrics: () => [...lines, '# TYPE b info', 'b_info Nan', '# EOF', ''].join('\n') });
    const { text, samples, warnings } = await exported(metrics);
    expect([samples, warnings]).toEqual([['a_total{x_y="} # \\""} 1 1500', 'a_created 9', 'b_info NaN'], []]);
    expect(text).toMatch(/^# TYPE a_total counter$.*^# TYPE b_info gauge$/ms);
  });

  test('joins registries, and reports at every export what it logs once', async () => {
    const { metrics, logged } = makePlane();
    metrics.gauge('wait.count', { read: () => JSON.parse('') });
    metrics.include({ metrics: () => 'up{a="1"} 1\n# TYPE wait summary\nwait_count 1\n' });
    metrics.include({ metrics: () => 'up{a="2"} 2\nup{b="",a="1"} 3\nup oops\n' });
    await exported(metrics);
    const { samples, warnings } = await exported(metrics);
    expect(samples).toEqual(['wait_count NaN', 'up{a="1"} 1', 'up{a="2"} 2']);
    expect(warnings).toEqual(
      [/"up oops"/, /^up clashes/, /reading it failed/, /summary wait is left out/].map((part) =>
        expect.stringMatching(part),
      ),
    );
    expect(logged).toEqual(warnings);
  });

  const name = fc
    .tuple(fc.constantFrom('a', 'b'), fc.constantFrom('', '_total', '_count', '_sum', '_bucket', '_2'))
    .map((parts) => parts.join(''));
  const text = fc.string({ unit: fc.constantFrom(...'a1n\\"\n\r\t {},=#é\0', '\ud800'), maxLength: 5 });
  const label = fc.constantFrom('x', 'le', 'quantile', '__name__', 'a-b', 'a.b', '9', '');
  const promClient = fc
    .tuple(
      fc.constantFrom(...FORMATS),
      fc.dictionary(label, fc.oneof(text, fc.array(text)), { maxKeys: 1 }),
      fc.uniqueArray(fc.tuple(name, fc.constantFrom(Counter, Gauge, Histogram, Summary), text, fc.nat()), {
        selector: ([one]) => one,
      }),
    )
    .map(([format, defaults, all]) => {
      const registry = new Registry(format);
      registry.setDefaultLabels(defaults);
      for (const [name, Kind, words, value] of all) {
        const metric = new Kind({ name, help: words || ' ', labelNames: ['x'], registers: [registry] });
        metric[metric.observe ? 'observe' : 'inc']({ x: words }, value);
      }
      return registry;
    });
  const number = fc.constantFrom('1', '-.5', '1e999', 'Nan', '+Inf', '0x1', 'x', '1 2', '1 2.5', '1 # {a="b"} 1');
  const line = fc.oneof(
    fc
      .tuple(name, fc.constantFrom('counter', 'gauge', 'histogram', 'summary', 'info', 'gaugehistogram', ''))
      .map(([one, type]) => `# TYPE ${one} ${type}`),
    fc.tuple(name, text).map(([one, help]) => `# HELP ${one} ${help}`),
    fc
      .tuple(name, fc.array(fc.tuple(label, fc.oneof(text, number)), { maxLength: 2 }), number)
      .map(([one, labels, value]) => `${one}{${labels.map(([key, word]) => `${key}="${word}"`)}} ${value}`),
    fc.tuple(fc.oneof(name, text), number).map((parts) => parts.join(' ')),
    fc.constant('# EOF'),
  );
  const byHand = fc.array(line, { maxLength: 30, size: 'max' }).map((lines) => ({ metrics: () => lines.join('\n') }));
  const declared = fc.uniqueArray(
    fc.tuple(
      fc.oneof(
        name,
        name.map((one) => one.replace('_', '.')),
        fc.constant('9-x'),
      ),
      fc.constantFrom('counter', 'gauge'),
      text,
      fc.double(),
    ),
    { selector: ([one]) => one, maxLength: 4 },
  );

  test.skipIf(!has('promtool'))(
    'always parses in promtool, with no series twice',
    { timeout: process.env.FUZZ_RUNS ? 0 : 60_000 },
    async () => {
      const parses = async (own, registries) => {
        const { metrics } = makePlane();
        for (const [name, kind, description, value] of own) metrics[kind](name, { description, read: () => value });
        for (const registry of registries) metrics.include(registry);
        const { text, samples } = await exported(metrics);
        const { code, stderr } = await run(['promtool', 'check', 'metrics'], { stdin: text });
        // 3 stands for advice on style, such as a gauge that ends in _total.
        expect([0, 3], stderr).toContain(code);
        const series = readPrometheus(text, expect.unreachable).flatMap((family) =>
          family.samples.map(({ name, labels }) => JSON.stringify([name, labels])),
        );
        expect(new Set(series).size).toBe(samples.length + 4);
      };
      await fc.assert(
        fc.asyncProperty(declared, fc.array(fc.oneof(promClient, byHand), { minLength: 1, maxLength: 3 }), parses),
        seeded(25),
      );
    },
  );
});

test.each(FORMATS)('lookups find the series of a registry in %s', async (format) => {
  const registers = [new Registry(format)];
  new Counter({ name: 'visits_total', help: 'Visits', labelNames: ['route'], registers }).inc({ route: '/' }, 2);
  new Histogram({ name: 'wait', help: 'Waits', buckets: [], registers }).observe(3);
  const { ctl } = await startWithCli(({ metrics }) => metrics.include(registers[0]));
  expect((await ctl('metric', 'get', 'visits_total', 'wait')).stdout).toBe(
    'visits_total{route="/"} 2\nwait_bucket{le="+Inf"} 1\nwait_sum 3\nwait_count 1\n',
  );
  expect((await ctl('metric', 'match', '^VISITS_total$')).stdout).toBe('visits_total{route="/"} 2\n');
});

test('a collector that throws is reported, but only to a caller who needs it', async () => {
  const { ctl } = await startWithCli(({ metrics }) =>
    metrics.include({ metrics: () => Promise.reject(new Error('it broke')) }),
  );
  const failed = { code: 2, stderr: expect.stringContaining('included registry 1: it broke') };
  expect(await ctl('metric', 'export')).toMatchObject({ ...failed, stdout: '' });
  expect(await ctl('metric', 'match', 'draining')).toMatchObject({ ...failed, stdout: 'sockctl.draining 0\n' });
  expect(await ctl('metric', 'get', 'sockctl.draining')).toMatchObject({ code: 0 });
  expect((await ctl('config', 'match', '.')).stderr).not.toContain('it broke');
});

test('a counter stays a number, and labels are pointed to prom-client', () => {
  const { metrics, logged } = makePlane();
  const hits = metrics.counter('hits');
  for (const amount of ['2', 3n, Number.NaN, Infinity, 'many', Symbol(), () => {}, null, undefined]) hits.inc(amount);
  for (const misuse of [
    () => hits.inc({ a: 1 }, 2),
    () => hits.labels('/'),
    () => metrics.gauge('b', { labelNames: [] }),
  ])
    expect(misuse).toThrow(/prom-client/);
  expect([hits.value, logged]).toEqual([6, ['hits takes a finite number, so NaN was ignored.']]);
});

test("a host's metric or record wins over a built-in metric, whichever comes first", async () => {
  const { plane, metrics } = makePlane();
  metrics.gauge('sockctl.rpc.calls').set(7);
  metrics.gauge('sockctl.rpc.calls', { replaceable: true }).set(8);
  plane.records.int('sockctl.draining', { default: 5 });
  expect(metrics.find('sockctl.rpc.calls').value).toBe(7);
  expect(await metrics.export()).not.toMatch(/draining|calls_total/);
  expect(() => metrics.gauge('sockctl.rpc.calls')).toThrow('already declared');
  expect(() => plane.records.int('sockctl.rpc.calls', { default: 1 })).toThrow('already declared');
});

test.each(['ca.wait', '(ca|x)\\.WAIT'])(
  'a lookup of %s ignores letter case, and searchFor only when asked',
  async (pattern) => {
    const { plane } = makePlane();
    plane.records.duration('CA.wait', { default: '1s', max: '5m' });
    const { recordList } = await plane.call('admin_lookup_records', [{ record_name_regex: pattern }]);
    expect(recordList).toMatchObject([{ record: { record_name: 'CA.wait', config_meta: { check_expr: '[0s-5m]' } } }]);
    expect(sockctl.searchFor(pattern)('CA.wait')).toBe(false);
  },
);
