// Values as people and their tools write them.
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { startDaemon } from '../support/processes.mjs';
import { load, seeded, tempFolder } from '../support/project.mjs';
import { detailOf } from '../support/wire.mjs';

const { ValueType } = load('./dist/src/records/definition.js');
const { readYaml } = load('./dist/src/protocol/yaml-reader.js');
const { readJson } = load('./dist/src/protocol/json.js');
const { DEFAULT_LIMITS } = load('./dist/src/protocol/limits.js');
const { nearest } = load('./dist/src/support/nearest.js');

const STRINGS = { default: [], items: { type: 'string' } };
const PEM = '-----BEGIN X-----\nAAAA\r\n\tBBBB\n-----END X-----';
const parser = (type, options) => {
  const valueType = new ValueType('a', type, options);
  return (given) => valueType.parse(given);
};

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['int', { default: 1 }, '2.097152e+06', 2_097_152],
  ['bytes', { default: 1 }, '1.048576e+07', 10_485_760],
  ['duration', { default: 0 }, '30 seconds', 30_000],
  ['duration', { default: 0 }, '2 min 30sec', 150_000],
  ['duration', { default: 0 }, '1w', 604_800_000],
  ['duration', { default: 0 }, 'P1DT2M0.5S', 86_520_500],
  ['duration', { default: 1, unit: 'ms' }, '5000', 5000],
  ['duration', { default: 1, unit: 'ms' }, '3.6e+06', 3_600_000],
  ['duration', { default: 1, unit: 's', max: 60 }, '1.5', 1500],
  ['string', { default: '', multiline: true }, PEM, PEM],
  ['list', STRINGS, '*.a.test, b:80,1.10,2', ['*.a.test', 'b:80', '1.10', '2']],
  ['list', STRINGS, 'a #b', ['a #b']],
  ['list', STRINGS, '- a,b', ['a,b']],
  ['list', STRINGS, '[//a.test, //b.test]', ['//a.test', '//b.test']],
  ['list', { default: [], items: { type: 'integer' } }, '80,1e+06', [80, 1e6]],
  ['list', { default: [] }, 'a,1,true,007', ['a', 1, true, '007']],
  ['map', { default: {} }, '{a:80: , b}', { 'a:80': null, b: null }],
])('a %s with %j takes %j from a variable, a file and a push', async (type, options, text, value) => {
  vi.stubEnv('SHOP_A', text);
  vi.stubEnv('SHOP_B_FILE', tempFolder().write('b', `\ufeff${text}\r\n`));
  const { all, apply, call } = await startPlane({}, ({ records }) => ({
    all: ['a', 'b', 'c'].map((name) =>
      records[type](`shop.${name}`, { ...options, env: `SHOP_${name.toUpperCase()}` }),
    ),
  }));
  await apply({ c: text });
  expect(all.map((record) => record.value)).toEqual([value, value, value]);
  const validate = new (load('ajv').Ajv)({ strict: false }).compile((await call('admin_config_schema')).result);
  expect(validate({ records: { c: text } })).toBe(true);
});

test.each([
  ['int', { default: 1 }, ['1.2345678e+06', '1.00000000000000001e3', '1e-400'], /whole number/],
  ['int', { default: 1 }, ['1e+16'], /within/],
  ['duration', { default: 0 }, ['P1M', 'P1Y', '2 months'], /months or years/],
  ['duration', { default: 0 }, ['P', 'PT', 'P1DT', 'PT1D', '1 secx', '-PT1S'], /must be a duration/],
  ['duration', { default: 0 }, ['5000', '1e+06'], /needs a unit/],
  ['string', { default: '', multiline: true }, ['a\rb', 'a\x1b[2J', '\0'], /no control character/],
  ['list', STRINGS, ['', 'a,,b', 'null', 'a\nb', 'a: b', '"a,b",c', '[a,b'], /must be a list|neither JSON/],
  ['list', { default: [], items: { type: 'object' } }, ['a,b'], /must be a list/],
  ['map', { default: {} }, ['{a:1,b:2}', '{a=1}', '{a: {b:2}}'], /a colon and a space.*\{a: 1, b: 2\}/],
])('a %s with %j refuses %j', (type, options, texts, reason) => {
  for (const text of texts)
    expect([text, parser(type, options)(text).reason]).toEqual([text, expect.stringMatching(reason)]);
});

test('an empty variable is unset, except for a string', () => {
  vi.stubEnv('EMPTY', '');
  const defaults = { int: 7, float: 0.5, bool: true, duration: 0, bytes: 3, list: ['a'], map: { a: 1 }, string: 'a' };
  for (const [type, value] of Object.entries(defaults)) {
    const { definition } = new ValueType('a', type, { default: value, env: 'EMPTY' });
    expect([definition.default, definition.defaultFrom]).toEqual(
      type === 'string' ? ['', 'EMPTY'] : [value, undefined],
    );
  }
  expect(() => new ValueType('a', 'int', { env: 'EMPTY' })).toThrow('it has no default');
});

test.each([
  ['{\n  // why\n  "a": 1\n}', 2],
  ['// why\n{"a": "http://b"}', 1],
  ['{"a": ["b", // why\n "c",]}', 1],
  ['{"a": 1 /* why */}', 1],
  ['a:\n  b: {"c": 1,\n    // why\n    "d": 2}', 3],
])('the comment in %j is named', (text, line) => {
  const message = new RegExp(`JSON has no comments.* at line ${line},`);
  expect(() => readYaml(text)).toThrow(message);
  if (text.startsWith('{"a": 1')) expect(() => readJson(text, DEFAULT_LIMITS)).toThrow(message);
});

test('a whole number is itself with an exponent, and is refused with one digit more', () => {
  const parse = parser('int', { default: 0 });
  const holds = fc.property(fc.maxSafeInteger(), (number) => {
    const digits = String(Math.abs(number));
    const write = (more) => `${number < 0 ? '-' : ''}${digits[0]}.${digits.slice(1)}${more}e+${digits.length - 1}`;
    expect(parse(write('0'))).toBe(number);
    expect(parse(write('1'))).toHaveProperty('reason');
  });
  fc.assert(holds, seeded(300));
});

test('a duration is the same in letters, in words and in ISO 8601', () => {
  const parse = parser('duration', { default: 0 });
  const holds = fc.property(fc.array(fc.nat(999), { minLength: 5, maxLength: 5 }), ([w, d, h, m, s]) => {
    const ms = ((((w * 7 + d) * 24 + h) * 60 + m) * 60 + s) * 1000;
    const forms = [
      `${w}w${d}d${h}h${m}m${s}s`,
      `${w} weeks ${d} day ${h}hrs ${m} min ${s}sec`,
      `P${w}W${d}DT${h}H${m}M${s}S`,
    ];
    expect(forms.map(parse)).toEqual([ms, ms, ms]);
  });
  fc.assert(holds, seeded(200));
});

test('items between commas arrive as they were typed', () => {
  const parse = parser('list', STRINGS);
  const item = fc.stringMatching(/^[\w*/@.!&%][\w*/@.#=-]{0,8}$/).filter((text) => text !== 'null');
  const holds = fc.property(fc.array(item, { minLength: 1 }), fc.constantFrom(',', ', '), (items, comma) => {
    expect(parse(items.join(comma))).toEqual(items);
  });
  fc.assert(holds, seeded(300));
});

test('the bounded search finds a name just when a full count of edits would', () => {
  const edits = (a, b) => {
    if (!a || !b) return a.length + b.length;
    if (a[0] === b[0]) return edits(a.slice(1), b.slice(1));
    const steps = [[1, 0], [0, 1], [1, 1], ...(a[0] === b[1] && a[1] === b[0] ? [[2, 2]] : [])];
    return 1 + Math.min(...steps.map(([i, j]) => edits(a.slice(i), b.slice(j))));
  };
  const word = fc.stringMatching(/^[abc]{1,8}$/);
  const holds = fc.property(word, fc.array(word, { maxLength: 4 }), (typed, names) => {
    const counts = names.map((name) => edits(typed, name));
    const fewest = Math.min(...counts);
    expect(nearest(typed, names)).toBe(
      fewest <= Math.ceil(typed.length / 3) ? names[counts.indexOf(fewest)] : undefined,
    );
  });
  fc.assert(holds, seeded(500));
});

test('a template prints text of several lines only in quotes', async () => {
  const start = async (print) => {
    const folder = tempFolder();
    const site = {
      path: folder.at('site.conf'),
      template: folder.write('site.liquid', `{{ records["shop.pem"]${print} }}`),
    };
    return startPlane({ folder, managedFiles: { site } }, ({ records }) => {
      records.string('shop.pem', { default: PEM, multiline: true });
    });
  };
  await expect(start('')).rejects.toThrow('could add a directive');
  expect((await start(' | quote')).folder.read('site.conf')).toBe(JSON.stringify(PEM));
});

test('the daemon and the command line take the same forms, in cold mode too', async () => {
  const record_definitions = {
    'shop.wait': { type: 'duration', unit: 'ms', default: 5000, max: '1e+06' },
    'shop.pem': { type: 'string', multiline: true, default: PEM },
    'shop.ports': { type: 'list', default: '1,2', items: { type: 'integer' } },
    'shop.any': { type: 'list', default: [] },
  };
  const folder = tempFolder();
  folder.write('records.yaml', 'records: {}\n');
  const { cli, values, call } = await startDaemon({ record_definitions, records_file: 'records.yaml' }, { folder });
  expect(await values()).toMatchObject({ 'shop.wait': '5s', 'shop.pem': PEM, 'shop.ports': [1, 2] });
  await cli(['config', 'set', 'shop.wait', '2 min']);
  await cli(['config', 'set', 'ports', '80', '--cold', 'records.yaml']);
  await cli(['config', 'set', 'any', 'a,b', '--cold', 'records.yaml', '--type', 'list']);
  expect(await values()).toMatchObject({ 'shop.wait': '2m' });
  await cli(['config', 'reload']);
  await expect.poll(values).toMatchObject({ 'shop.ports': [80], 'shop.any': ['a', 'b'] });
  expect(detailOf(await call('admin_config_add', { record_name: 'any', item: '{a:1}' }))).toContain(
    'a colon and a space',
  );
});
