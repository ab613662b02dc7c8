import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { load, tempFolder } from '../support/project.mjs';

const { wholeMatch } = load('./dist/src/records/pattern.js');
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 3 });

test("a records file may hold each of Traffic Server's forms", async () => {
  const forms = [
    ['int', '-1', -1],
    ['int', '32K', 32768],
    ['int', '2T', 2 ** 41],
    ['int', '0x1F', 31],
    ['int', "!!int '0x10'", 16],
    ['int', '!<tag:yaml.org,2002:int> 4M', 2 ** 22],
    ['int', '1200.0', 1200],
    ['bool', '0.0', false],
    ['string', '1200.0', '1200.0'],
    ['int', 'null', 7],
    ['float', '1.0', 1],
    ['float', "!!float '1.2'", 1.2],
    ['float', '~', 7],
    ['bool', "!!int '0'", false],
    ['bool', '!!bool false', false],
    ['string', '8080 8080:ipv6', '8080 8080:ipv6'],
    ['string', 'http|dns', 'http|dns'],
    ['string', '!!str 010', '010'],
    ...['null', 'NULL', '~', '', '!!null ""'].map((unset) => ['string', unset, '']),
  ];
  const documentOf = (textAt) => `records:\n  a:\n${forms.map((form, at) => `    r${at}: ${textAt(form)}\n`).join('')}`;
  const recordsFile = tempFolder().at('records.yaml');
  fs.writeFileSync(recordsFile, `${documentOf(() => 1)}---\n${documentOf(([, text]) => text)}`);
  const { all, early } = await startPlane({ recordsFile, recordPrefix: 'proxy.config' }, ({ records }) => {
    const all = forms.map(([type], at) => records[type](`proxy.config.a.r${at}`, { default: type === 'bool' || 7 }));
    return { all, early: all.map(({ value }) => value) };
  });
  expect(all.map(({ value }) => value)).toEqual(forms.map(([, , value]) => value));
  expect(early).toEqual(forms.map(([, , value]) => value));
});

test.each([
  ['^[^[:space:]]*$', 'proxy1', 'a b'],
  ['[[:digit:]-x]+', '1-x', 'a'],
  ['\\Aa\\hb\\z', 'a\tb', 'Aahbz'],
  ['(?i)[^a]b', 'cB', 'Ab'],
  ['(?s)a.', 'a\n', 'a'],
  ['\\p{Lu}\\pL\\x{e9}', 'Ééé', 'p{Lu}'],
  ['(?P<x>a)\\k<x>', 'aa', 'a'],
  ['[\\w-.]+\\-\\_{a}]', 'a.--_{a}]', ','],
  ['.', '😀', 'ab'],
  ['[ -\\uffff]+', 'a😀', '\n'],
  ['[\\ud800-\\udbff][\\udc00-\\udfff]', '😀', 'a'],
  [/[\w--b]/v, 'a', 'b'],
  [/(a)\1/i, 'aA', 'ab'],
])('the pattern %s takes %j and not %j', (pattern, taken, refused) => {
  expect([taken, refused].map((text) => wholeMatch('a', pattern).test(text))).toEqual([true, false]);
});

test.each(
  String.raw`\Qa\E \R \e [\A] \xZ \1 a(?i)b (?x)a (?i:a) [:alpha:] [[:^alpha:]] [[:nope:]] [[=a=]] []a] [^]a] [a-z&&[^b]] a{,3} a++ a)(b [a`.split(
    ' ',
  ),
)('the pattern %s is refused wherever it is declared', async (pattern) => {
  await startPlane({}, ({ records }) => {
    expect(() => records.string('shop.a', { default: '', pattern })).toThrow('shop.a: the pattern is invalid');
    expect(() => records.map('shop.a', { default: {}, keyPattern: pattern })).toThrow('the pattern is invalid');
    expect(() => records.list('shop.a', { default: [], items: { pattern } })).toThrow('shop.a: items must');
  });
});

test('a pattern that is plain JavaScript keeps its meaning under any flags', () => {
  const atom = fc.constantFrom(
    ...String.raw`a K é . \. \w \W \s [a-k] [^a-k] [^\W] [\d_-] [--a] [a^] \x41 (a|S) (?!k)s \/`.split(' '),
  );
  const piece = fc.tuple(atom, fc.constantFrom('', '*', '?', '{1,2}')).map((parts) => parts.join(''));
  const texts = fc.array(textOf(...'aAkKsSéÉſ\u212a.-\n1^/'), { minLength: 30, maxLength: 30 });
  const flagSets = fc.constantFrom('', 'i', 's', 'iu', 'is');
  const keepsMeaning = fc.property(fc.array(piece, { maxLength: 3 }), flagSets, texts, (pieces, flags, all) => {
    const source = pieces.join('');
    const [ours, theirs] = [wholeMatch('a', new RegExp(source, flags)), new RegExp(`^(?:${source})$`, flags)];
    expect(all.filter((text) => ours.test(text))).toEqual(all.filter((text) => theirs.test(text)));
  });
  fc.assert(keepsMeaning, { seed: 12, numRuns: 300 });
});

const joined = (...parts) => fc.tuple(...parts).map((all) => all.join(''));
const whole = fc.oneof(fc.integer({ min: -3, max: 12 }), fc.integer({ min: -2100, max: 9000 }));
const odd = fc.constantFrom(null, true, '', 'x', '1 2', '0', 0, [[]], { a: [] });
const amounts = (...units) => fc.oneof(whole, odd, joined(whole, fc.constantFrom('', '.0', ...units)));
const hex = whole.map((number) => `0x${number.toString(16)}`);
const ints = fc.oneof(amounts('K', 'T', 'k'), hex, fc.constantFrom(0.5, '007', '0x0A', '+4', `${2 ** 53}`, 2 ** 53));
const words = fc.oneof(textOf(...'aAbkK\u212aé😀 \n-1'), fc.constantFrom(null, true, []));
const lists = (item) => fc.oneof(fc.array(item, { maxLength: 2 }), fc.constantFrom(null, 1, { a: 1 }));
const server = {
  type: 'object',
  required: ['port', 'up'],
  properties: { port: { $ref: '#/definitions/port' }, up: { type: 'boolean', default: true } },
  definitions: { port: { type: 'integer', minimum: 1, maximum: 999 } },
};

test.each([
  ['int', { default: 1 }, ints],
  ['int', { default: 1, min: -2048, max: 4100 }, ints],
  ['int', { default: 10, min: 10 }, ints],
  ['int', { default: 0, enum: [0, 10, 2048, -1] }, ints],
  ['float', { default: 1, min: 0.5, max: 99.5 }, fc.oneof(amounts('K'), fc.constantFrom(0.25, 0.75, '0.75'))],
  ['bool', { default: true }, fc.oneof(amounts(), fc.constantFrom('Yes', 'oFF', false))],
  ['string', { default: '' }, fc.oneof(words, whole)],
  ['string', { default: 'a', enum: ['a', '', '1', 'true'] }, fc.oneof(words, whole)],
  ['string', { default: 'a', pattern: /[a-k]+.?/is }, words],
  ['string', { default: 'a', pattern: '[^[:space:]]{0,2}\\-?' }, words],
  ['string', { default: 'a', pattern: /\p{Lu}+/iu }, words],
  ['duration', { default: '1s' }, amounts('ms', 's', 'h30m', 'S')],
  ['duration', { default: '2s', min: '1500ms', max: '2h' }, amounts('ms', ' s', 'm', 'h', 'd')],
  ['bytes', { default: 1024, min: 1001, max: '5MB' }, amounts('k', 'KB', ' MiB', 'mb', 'b', 'ib')],
  ['list', { default: [], items: { type: 'string', pattern: '\\A[[:alpha:]]' } }, lists(words)],
  ['list', { default: [], items: server }, lists(fc.record({ port: amounts(), up: odd }, { requiredKeys: [] }))],
  [
    'map',
    { default: {}, keyPattern: /[ab]*/i, items: { enum: [1, 'x'] } },
    fc.dictionary(textOf(...'aB.c'), fc.constantFrom(1, '1', '1.0', '2.0', 'x', 2), { maxKeys: 2 }),
  ],
])('the schema and a dry run agree on a %s with %o', async (type, options, values) => {
  const { call, apply } = await startPlane({}, ({ records }) => void records[type]('shop.it', options));
  const validate = new (load('ajv').Ajv)({ strict: false }).compile((await call('admin_config_schema')).result);
  const verdicts = new Set();
  const agree = fc.asyncProperty(values, async (it) => {
    const { error } = await apply({ it }, { dry_run: true });
    verdicts.add(!error);
    expect(validate({ records: { it } })).toBe(!error);
  });
  await fc.assert(agree, { seed: 12, numRuns: 120 });
  expect(verdicts.size).toBe(2);
});
