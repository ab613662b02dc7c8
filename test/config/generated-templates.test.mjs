// Templates made at random from all of Liquid's filters and tags, checked against a plain Liquid.
import fc from 'fast-check';
import { Liquid } from 'liquidjs';
import { expect, test } from 'vitest';
import { load, seeded } from '../support/project.mjs';

const { Template } = load('./dist/src/programs/templates/template.js');
const { ValueType } = load('./dist/src/records/definition.js');

/** Only a caller's text holds this mark, either as it is or encoded. */
const MARK = '§';
const TEXTS = [MARK, `a,${MARK}"; ${MARK} b\\`, '%22%C2%A7', btoa('"\xc2\xa7'), `<b>${MARK}</b>`, `"${MARK}"`, '', '2'];
const RECORDS = {
  list: ['list', { default: [] }],
  map: ['map', { default: {} }],
  rows: ['list', { default: [] }],
  bound: ['string', { default: '%C2%A7', pattern: '[\\w%]+' }],
};
const table = {
  entries: new Map(
    Object.entries(RECORDS).map(([name, [type, options]]) => [name, new ValueType(name, type, options)]),
  ),
  secrets: [],
};

const plain = new Liquid({ strictVariables: true, strictFilters: true });
plain.registerFilter('quote', (value) => JSON.stringify(String(value?.valueOf() ?? '')));
const FILTERS = Object.keys(plain.filters);

const oneOf = (...choices) => fc.constantFrom(...choices);
const text = oneOf(...TEXTS);
const values = fc.record({
  list: fc.array(text, { minLength: 1, maxLength: 3 }),
  map: fc.tuple(text, text).map(([key, item]) => ({ [key]: item, k: item })),
  rows: fc.array(text, { minLength: 1, maxLength: 3 }).map((texts) => texts.map((k, n) => ({ k, n }))),
  bound: fc.constant('%C2%A7'),
});
const operand = oneOf(
  ...['records.list', 'records.list[0]', 'records.list.last', 'records.map', 'records.map.k', 'records.rows'],
  ...['records.rows[0]', 'records.bound', 'v', 'v', 'v[0]', 'v.first', 'v.size', 'q', 'q', 'q[1]'],
  ...['"k"', '"v"', '"v.k"', '","', '""', '1', '-2', 'nil', 'empty'],
);
const filter = fc
  .tuple(oneOf(...FILTERS), fc.array(operand, { maxLength: 2 }))
  .map(([name, args]) => ` | ${name}${args.length > 0 ? `: ${args.join(', ')}` : ''}`);
const value = fc
  .tuple(operand, fc.array(filter, { maxLength: 2 }), oneOf('', ' | quote'))
  .map(([first, filters, last]) => first + filters.join('') + last);
const condition = fc
  .tuple(operand, oneOf('==', '!=', '<', '>=', 'contains', 'and'), operand)
  .map((all) => all.join(' '));

const TAGS = {
  '#': () => '{% # nothing %}',
  assign: ({ value }) => `{% assign v = ${value} %}`,
  block: ({ body }) => `{% block b %}${body}{{ block.super }}{% endblock %}`,
  break: ({ operand, body }) => `{% for v in ${operand} %}${body}{% break %}x{% endfor %}`,
  capture: ({ body }) => `{% capture v %}${body}{% endcapture %}`,
  case: ({ operand, body }) => `{% case v %}{% when ${operand} %}${body}{% else %}x{% endcase %}`,
  comment: ({ value }) => `{% comment %}{{ ${value} }}{% endcomment %}`,
  continue: ({ operand, body }) => `{% for v in ${operand} %}${body}{% continue %}x{% endfor %}`,
  cycle: ({ operand }) => `{% cycle ${operand}, v %}`,
  decrement: () => '{% decrement n %}',
  echo: ({ value }) => `{% echo ${value} %}`,
  for: ({ operand, body }) => `{% for v in ${operand} reversed %}${body}{% else %}x{% endfor %}`,
  if: ({ condition, body }) => `{% if ${condition} %}${body}{% else %}x{% endif %}`,
  increment: () => '{% increment n %}',
  liquid: ({ value }) => `{% liquid\nassign v = ${value}\necho v\n%}`,
  raw: () => '{% raw %}{{ v }}{% endraw %}',
  tablerow: ({ operand, body }) => `{% tablerow v in ${operand} cols: 2 %}${body}{% endtablerow %}`,
  unless: ({ condition, body }) => `{% unless ${condition} %}${body}{% endunless %}`,
};
const OTHER_FILES = ['include', 'layout', 'render'];

function bodyOf(depth) {
  const output = value.map((printed) => `{{ ${printed} }}`);
  if (depth === 0) return output;
  const tag = fc
    .tuple(oneOf(...Object.values(TAGS)), fc.record({ value, operand, condition, body: bodyOf(depth - 1) }))
    .map(([write, parts]) => write(parts));
  return fc.array(fc.oneof(tag, tag, output), { minLength: 1, maxLength: 2 }).map((nodes) => nodes.join(' '));
}

function attempt(render) {
  try {
    return { text: render() };
  } catch (error) {
    return { error };
  }
}

/** Checks one template, and tells whether it was rendered. */
function isRenderedSafely(body, records) {
  const source = `{% assign v = records.list[0] %}{% assign q = v | quote %}${body}`;
  const scene = { record: (name) => records[name], hosts: () => new Map(), draining: () => false };
  const ours = attempt(() => new Template('t.liquid', source, table, false).render(scene).text);
  if (ours.error?.problems || /could add a directive/.test(ours.error?.message)) return false;
  // Following the text must not change it, nor make a template fail.
  const theirs = attempt(() => plain.parseAndRenderSync(source, { records }));
  if (!theirs.error && !source.includes('sample')) expect(ours, source).toEqual(theirs);
  if (ours.error) return false;
  expect(ours.text.replace(/"(?:[^"\\]|\\.)*"/g, ''), source).not.toContain(MARK);
  return true;
}

test('every tag is either generated or refused', () => {
  expect([...Object.keys(TAGS), ...OTHER_FILES].sort()).toEqual(Object.keys(plain.tags).sort());
  for (const tag of OTHER_FILES) expect(() => new Template('t', `{% ${tag} "a" %}`, table, false)).toThrow('not found');
});

test('no filter lets free text out, as its input or as an argument', () => {
  const records = {
    list: [TEXTS[1], TEXTS[2], TEXTS[3]],
    map: { [MARK]: 1, k: MARK },
    rows: [{ k: MARK }],
    bound: '%C2%A7',
  };
  const uses = ['v | F', 'q | F', 'q | F: 1, 4', 'q | F: ","', '"a" | F: v', '"a" | F: "a", v', 'records.map | F'];
  uses.push(
    'records.list[1] | F',
    'records.list[2] | F',
    'records.list | F',
    'records.rows | F: "k"',
    'records.rows | F: "r", "r.k"',
    'records.bound | F',
  );
  for (const name of FILTERS) {
    for (const use of uses) isRenderedSafely(`{{ ${use.replace('F', name)} }}`, records);
    const quoted = uses.filter((use) => isRenderedSafely(`{{ ${use.replace('F', name)} | quote }}`, records));
    expect(quoted, name).not.toEqual([]);
  }
});

test('a generated template is refused, or prints what Liquid would with free text only in quotes', () => {
  const outcomes = [];
  fc.assert(
    fc.property(bodyOf(2), values, (body, records) => void outcomes.push(isRenderedSafely(body, records))),
    seeded(1500),
  );
  expect(outcomes.filter(Boolean).length).toBeGreaterThan(outcomes.length / 4);
  expect(outcomes).toContain(false);
});
