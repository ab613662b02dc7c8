import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { cli } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const EVIL = 'a; evil on';
const strings = (more) => ({ type: 'string', ...more });

/** Declares `shop.x`, and starts with a file that is rendered from `template`. */
async function withRecord(type, options, template, file = {}) {
  const folder = tempFolder();
  const site = { path: folder.at('site.conf'), template: folder.write('site.liquid', template), ...file };
  const server = await startPlane({ folder, managedFiles: { site } }, ({ records }) => ({
    x: records[type]('shop.x', options),
  }));
  const warnings = server.log.filter(({ level }) => level === 'warn').map(({ message }) => message);
  return { ...server, warnings: warnings.join('\n'), content: () => folder.read('site.conf') };
}

const X = 'records["shop.x"]';
const each = (body) => `{% for item in ${X} %}${body}{% endfor %}`;

test.each([
  ['list', {}, each('{{ item }}'), [EVIL]],
  ['list', {}, `{{ ${X} | join: " " }}`, [EVIL]],
  ['list', {}, each('{% assign q = item | quote %}{{ q | remove: "\\"" }}'), [EVIL]],
  ['list', {}, each('{% capture q %}{{ item | quote }}{% endcapture %}{{ q[2] }}'), [EVIL]],
  ['list', { items: strings({ pattern: '^a' }) }, each('{{ item }}'), [EVIL]],
  ['list', { items: strings({ pattern: '^a|b$' }) }, each('{{ item }}'), [EVIL]],
  ['list', { items: strings({ pattern: '^[\\w%]+$' }) }, each('{{ item | url_decode }}'), ['a%3B']],
  ['list', { items: { type: 'object' } }, each('{% for pair in item %}{{ pair[0] }}{% endfor %}'), [{ [EVIL]: 1 }]],
  ['map', { items: { type: 'integer' } }, each('{{ item[0] }}'), { [EVIL]: 1 }],
  ['map', { keyPattern: '\\w+' }, each('{{ item[1] }}'), { a: EVIL }],
])('a %s with %j cannot add a directive through %s', async (type, options, template, value) => {
  const empty = type === 'list' ? [] : {};
  const { apply, content, x } = await withRecord(type, { default: empty, ...options }, template);
  const reply = await apply({ x: value });
  expect(codesOf(reply)).toEqual([2004]);
  expect(detailOf(reply)).toMatch(/shop\.x: .*site\.liquid:1:\d+ would print text .* could add a directive/);
  expect([content(), x.value]).toEqual(['', empty]);
});

test.each([
  ['list', {}, each('{{ item | upcase | quote }}'), [EVIL], '"A; EVIL ON"'],
  ['list', {}, each('{% capture line %}n {{ item | quote }};{% endcapture %}{{ line | strip }}'), [';'], 'n ";";'],
  ['list', {}, `{{ ${X}.size }} {{ ${X} | first | quote }} {{ nil | quote }}`, [], '0 "" ""'],
  ['list', { items: strings({ pattern: '^\\w+$' }) }, `{{ ${X} | sort | uniq | join }}`, ['b', 'a', 'b'], 'a b'],
  ['list', { items: { enum: ['a b'] } }, each('{{ item }}'), ['a b'], 'a b'],
  ['list', { items: { const: 'a b' } }, each('{{ item }}'), ['a b'], 'a b'],
  ['map', { keyPattern: '[\\w.]+' }, each('{{ item[0] }}={{ item[1] }} '), { 'a.b': 1, size: 2 }, 'a.b=1 size=2 '],
])('a %s with %j prints through %s', async (type, options, template, value, expected) => {
  const { apply, content, warnings } = await withRecord(
    type,
    { default: type === 'list' ? [] : {}, ...options },
    template,
  );
  expect((await apply({ x: value })).error).toBeUndefined();
  if (type === 'list') expect(warnings).toBe('');
  expect(content()).toBe(expected);
});

test('start-up warns of a loop that prints free items or keys, though there are none yet', async () => {
  const warning = /site\.liquid:1:36: this prints free text from shop\.x/;
  expect((await withRecord('list', { default: [] }, each('{{ item }}'))).warnings).toMatch(warning);
  expect((await withRecord('map', { default: {} }, each('{{ item[0] }}'))).warnings).toMatch(warning);
});

test.each([
  [`{% if ${X} %}{% endif %}`, true],
  [`{% assign on = ${X} %}{% unless draining or on %}{% endunless %}`, true],
  [`{% if draining %}{% elsif not ${X} %}{% endif %}`, true],
  [`{% if ${X} != 0 and draining %}{% endif %}`, false],
])('the warning of a number that is tested bare, for %s, is %s', async (template, isWarned) => {
  const { warnings } = await withRecord('int', { default: 0 }, template);
  expect(/site\.liquid:1:\d+: shop\.x is a number/.test(warnings)).toBe(isWarned);
});

test.each([
  ['duration', `{{ ${X} }};`, true],
  ['duration', `{% assign wait = ${X} %}{% echo wait %}s`, true],
  ['duration', `{{ ${X} | append: "s" | quote }}`, true],
  ['duration', `{{ ${X} }}ms {{ ${X} | append: "ms" }}`, false],
  ['duration', `{{ ${X} | duration_in: "ms" }} {{ ${X} | divided_by: 1000 }}`, false],
  ['duration', `{% assign wait = ${X} | duration_in: "s" %}{{ wait }}`, false],
  ['bytes', `{{ ${X} }}`, false],
])('the warning of a %s that is printed with no unit, for %s, is %s', async (type, template, isWarned) => {
  const { warnings } = await withRecord(type, { default: type === 'bytes' ? '1M' : '30s' }, template);
  expect(/site\.liquid:1:\d+: shop\.x is a duration.*duration_in/.test(warnings)).toBe(isWarned);
});

test('a pattern in items that is not anchored is named as the reason, and only then', async () => {
  const reason = "The pattern 'a|b' in its items is not anchored";
  const loose = strings({ pattern: 'a|b' });
  const flat = await withRecord('list', { default: [], items: loose }, each('{{ item }}'));
  expect(flat.warnings).toContain(reason);
  expect(detailOf(await flat.apply({ x: ['a'] }))).toContain(reason);

  const items = { type: 'object', properties: { loose, free: strings() } };
  const nested = await withRecord(
    'list',
    { default: [], items },
    each('{% for pair in item %}{{ pair[1] }}{% endfor %}'),
  );
  expect(detailOf(await nested.apply({ x: [{ loose: 'a' }] }))).toContain(reason);
  expect(detailOf(await nested.apply({ x: [{ free: 'a' }] }))).toContain('bind the text with an enum or a pattern');
});

test('the hosts that the rendering in effect looked up are in use, and those that it loops over are not', async () => {
  const template = `${each('{{ hosts[item].up }}')} {{ hosts.size }} {% for host in hosts %}{{ host[0] }}{% endfor %}`;
  const { apply, plane, socket } = await withRecord('list', { default: ['127.0.0.1:18434'] }, template);
  expect((await cli(['--socket', socket, 'host', 'down', '127.0.0.1:18443'])).stderr).toContain(
    'Did you mean 127.0.0.1:18434?',
  );
  await apply({ x: ['tried'] }, { dry_run: true });
  expect(plane.hosts.usedNames()).toEqual(['127.0.0.1:18434']);
  expect((await apply({ x: ['other'] })).error).toBeUndefined();
  expect(plane.hosts.usedNames()).toEqual(['other']);
});

test.each([
  ['string', { default: 'hidden.test', pattern: '.*' }],
  ['int', { default: 31337 }],
])('a host name that comes from a secret %s is not in use', async (type, options) => {
  const template = `{% assign a = ${X} | append: ".x" %}{% assign b = "open" %}{{ hosts[a].up }} {{ hosts[b].up }}`;
  const { plane } = await withRecord(type, { ...options, secret: true }, template);
  expect(plane.hosts.usedNames()).toEqual(['open']);
});

test('a duration prints in the unit asked for, and one with a remainder is refused', async () => {
  const template = `{{ ${X} }} {{ ${X} | duration_in: "s" }} {{ ${X} | duration_in: "m", "up" }}`;
  const { apply, content } = await withRecord('duration', { default: '1m30s' }, template);
  expect(detailOf(await apply({ x: '500ms' }))).toMatch(/shop\.x: .*liquid:1:25 prints it in the unit "s"/);
  expect(content()).toBe('90000 90 2');
});

test('a size prints in the unit asked for, and an unknown unit stops the start', async () => {
  const template = `{{ ${X} | bytes_in: "k" }} {{ ${X} | bytes_in: "MiB" }} {{ ${X} | bytes_in: "kb", "down" }}`;
  expect((await withRecord('bytes', { default: '2MiB' }, template)).content()).toBe('2048 2 2097');
  await expect(withRecord('bytes', { default: 1 }, `{{ ${X} | bytes_in: "s" }}`)).rejects.toThrow('these units: b, k');
});

test('what filters make of a secret is masked in what a check prints', async () => {
  const template = `auth {{ ${X} | prepend: "user:" | base64_encode | quote }}; size {{ ${X} | upcase | quote }};`;
  const check = ['sh', '-c', '! grep SECOND "$0" >&2', '{file}'];
  const { apply } = await withRecord('string', { default: 'first', secret: true }, template, { check });
  expect(detailOf(await apply({ x: 'second-secret' }))).toContain('auth "********"; size "********";');
});

test('a list of 10,000 items renders', async () => {
  const items = Array.from({ length: 10_000 }, (_, index) => `host-${index}`);
  const { content } = await withRecord('list', { default: items }, each('{{ item | quote }}\n'));
  expect(content()).toBe(items.map((item) => `"${item}"\n`).join(''));
});
