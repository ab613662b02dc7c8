// Where `quote` may stand, what it refuses, and how a file gets its language. read-back.test.mjs asks the programs.
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { tempFolder } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

/** Starts with a file that is rendered from `template`, in which Q quotes each item of the list `shop.x`. */
async function withTemplate(template, file, { programs, ...options } = {}) {
  const folder = tempFolder();
  const body = template.replaceAll('Q', '{{ item | quote }}');
  const source = `{% for item in records["shop.x"] %}${body}{% endfor %}`;
  const site = { path: folder.at('site.conf'), template: folder.write('site.liquid', source), ...file };
  const server = await startPlane({ folder, programs, managedFiles: { site } }, ({ records }) => ({
    x: records.list('shop.x', { default: [], ...options }),
  }));
  return { ...server, content: () => folder.read('site.conf') };
}

test.each([
  ['nginx', "# it's Q\nif ($a = Q) { b Q; }", 'a\nb', '# it\'s "a\\nb"\nif ($a = "a\\nb") { b "a\\nb"; }'],
  ['nginx', 'a {{ item | quote: "literal" }};', '$b', 'a "$b";'],
  ['haproxy', 'a {{ item | quote: "log-format" }}', '5% $b', 'a "5%% \\$b"'],
  ['postgresql', 'a = Q # b\nlocal Q,Q all peer', "it's", `a = 'it''s' # b\nlocal "it's","it's" all peer`],
  ['shell', '# Q', 'a\nb', '# "a\\nb"'],
  ['shell', 'cd "$(dirname "$0")"\ncat <<E\n"\nE\nA=$#Q', 'a', `cd "$(dirname "$0")"\ncat <<E\n"\nE\nA=$#'a'`],
  ['systemd', 'A=Q', '%H $b', 'A="%H \\$b"'],
  ['systemd', '[Service]\nExecStart=/a \\\n Q\nUser=Q', 'b', '[Service]\nExecStart=/a \\\n "b"\nUser=b'],
  ['systemd', '[Service]\nExecStart=/a Q\nExecStop=:/a Q', '$b', '[Service]\nExecStart=/a "$$b"\nExecStop=:/a "$b"'],
  ['yaml', "a: it's\nb: |\n  c\nQ: [d, Q, { e: Q }]", 'x', 'a: it\'s\nb: |\n  c\n"x": [d, "x", { e: "x" }]'],
  ['json', '{% capture a %}[Q]{% endcapture %}{{ a | strip | append: "," }}', '"', '["\\""],'],
])('%s writes %j with %j', async (language, template, value, expected) => {
  const { apply, content } = await withTemplate(template, { language });
  await apply({ x: [value] });
  expect(content()).toBe(expected);
});

test.each([
  ...['nginx', 'haproxy', 'postgresql', 'shell', 'systemd', 'json', 'yaml'].map((language) => [language, 'a "b Q"']),
  ...['nginx', 'haproxy', 'postgresql', 'shell', 'systemd', 'yaml'].map((language) => [language, "a 'b Q'"]),
  ...['a bQ;', 'a Qb;', 'a "\nQ";', 'a b#c "\nQ";'].map((template) => ['nginx', template]),
  ...['a str(Q)', 'a b\\ Q', 'Q', 'a ;Q'].map((template) => ['haproxy', template]),
  ...['a = QQ', 'a = Q, Q'].map((template) => ['postgresql', template]),
  ...['cat <<E\nQ\nE', '`a Q`', 'a \\Q', 'a $Q', '"$(a " Q ")"', '$((Q))'].map((template) => ['shell', template]),
  ...['a b\\ #Q', '(a)#Q'].map((template) => ['shell', template]),
  ...['A=b Q', '[Service]\nExecStart=/a %Q'].map((template) => ['systemd', template]),
  ...['a: b Q', 'a: b, Q', 'a: |\n  b\n\n  c: Q', 'a: b\n  Q', 'a: Q b'].map((template) => ['yaml', template]),
  ['shell', '{{ item | quote | quote }}'],
  ['shell', '{{ item | quote | upcase }}'],
  ['nginx', 'map $a $b { Q c; }', 'include'],
  ['haproxy', 'acl a path Q /b', '-f'],
  ['haproxy', 'acl a path Q /b', ''],
  ['haproxy', 'a Q', '%[env(A)]'],
  ['systemd', '[Service]\nExecStart=Q', '+/bin/sh'],
  ['systemd', '[Unit]\nAfter=Q', 'a b'],
])('%s refuses %j', async (language, template, value = 'a') => {
  const { apply, content } = await withTemplate(template, { language });
  const reply = await apply({ x: [value] });
  expect(codesOf(reply)).toEqual([2004]);
  expect(detailOf(reply)).toMatch(/shop\.x: .*site\.liquid:\d+:\d+ /);
  expect(content()).toBe('');
});

test("a file has its program's language, unless it names its own", async () => {
  for (const [language, expected] of [
    [undefined, "'a'"],
    ['json', '"a"'],
  ]) {
    const programs = { web: { language: 'shell' } };
    const { apply, content } = await withTemplate('Q', { program: 'web', language }, { programs });
    await apply({ x: ['a'] });
    expect(content()).toBe(expected);
  }
  await expect(withTemplate('Q', { language: 'toml' })).rejects.toThrow('language is one of nginx, haproxy');
});

test('a secret shows neither in a refusal nor, as it was written, in the output of a check', async () => {
  const check = ['sh', '-c', '! grep hunter "$0" >&2', '{file}'];
  const { apply, log } = await withTemplate('a Q;', { language: 'nginx', check }, { secret: true });
  const replies = [await apply({ x: ['$hunter2'] }), await apply({ x: ['hunter"2\tswordfish'] })];
  expect(replies.map(detailOf)).toEqual([expect.stringContaining('shop.x: '), expect.stringContaining('********')]);
  expect(JSON.stringify([replies, log])).not.toMatch(/hunter"|hunter2|hunter\\|swordfish/);
});

test.each([
  ['sh -n', 'A=Q', '`a`', '$A'],
  ['haproxy -c', 'acl a path Q /b', '', '/a'],
  ['haproxy -c', 'a Q', '%[env(A)]', ''],
])('with no language and a check by %s, a start warns, and %s refuses %j', async (command, template, bad, good) => {
  const { apply, content, log } = await withTemplate(template, { check: ['true', command, '{file}'] });
  expect(log.filter(({ level }) => level === 'warn')).toMatchObject([{ message: expect.stringMatching(/language/) }]);
  expect(detailOf(await apply({ x: [bad] }))).toMatch(/shop\.x: .*"language"/);
  await apply({ x: [good] });
  expect(content()).toBe(template.replace('Q', `"${good}"`));
});

const items = { type: 'object', properties: { size: { type: 'integer' }, tls: { properties: { on: {} } } } };

test.each([
  ['{% if item.size %}{{ item.size }}{% else %}-{% endif %}', '3--'],
  ['{{ item.size | default: 1 }}', '311'],
  ['{% unless item.tls.on %}-{% endunless %}', '---'],
])('%s works on a field that an item leaves out', async (template, expected) => {
  const { apply, content } = await withTemplate(template, {}, { items });
  await apply({ x: [{ size: 3 }, { tls: {} }, {}] });
  expect(content()).toBe(expected);
});

test.each([
  '{{ item.size }}',
  '{% if item.szie %}{% endif %}',
  '{{ item.szie | default: 1 }}',
  '{% if item.size or itme %}{% endif %}',
  '{% assign a = item.tls.no %}',
])('%s stays an error', async (template) => {
  const { apply } = await withTemplate(template, {}, { items });
  expect(detailOf(await apply({ x: [{ tls: {} }] }))).toContain('undefined variable');
});
