import { setTimeout as sleep } from 'node:timers/promises';
import { Type } from '@sinclair/typebox';
import Type1 from 'typebox';
import { expect, test } from 'vitest';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { startPlane } from '../support/plane.mjs';
import { cli } from '../support/processes.mjs';

const map = (properties, more) => ({ type: 'object', properties, ...more });
const int = { type: 'integer' };

/** What the handler gets, or the messages of the refusal. */
async function outcomeOf(params, given) {
  const { plane, call } = await startPlane();
  plane.method('echo', { params }, (checked) => checked);
  const { result, error } = await call('echo', given);
  return result ?? error.data.map(({ message }) => message);
}

const zodTree = z.object({
  n: z.int(),
  get kids() {
    return z.array(zodTree).optional();
  },
});
const boxTree = Type.Recursive((self) => Type.Object({ n: Type.Integer(), kids: Type.Optional(Type.Array(self)) }));
const tree = (self) => map({ n: int, kids: { type: 'array', items: self } });
const TREES = {
  Zod: zodTree,
  'Zod with an id': zodTree.meta({ id: 'a/tree' }),
  'Zod as 2020-12': z.toJSONSchema(zodTree),
  'Zod as draft 7': z.toJSONSchema(zodTree, { target: 'draft-7' }),
  'TypeBox 0.34': boxTree,
  'TypeBox with a repeated $id': Type.Object({
    n: Type.Integer(),
    kids: Type.Array(boxTree),
    twin: Type.Optional(boxTree),
  }),
  'TypeBox 1': Type1.Cyclic(
    { Tree: Type1.Object({ n: Type1.Integer(), kids: Type1.Optional(Type1.Array(Type1.Ref('Tree'))) }) },
    'Tree',
  ),
  $anchor: { $ref: '#tree', $defs: { a: { $anchor: 'tree', ...tree({ $ref: '#tree' }) } } },
  $dynamicRef: { $dynamicAnchor: 'tree', ...tree({ $dynamicRef: '#tree' }) },
};

test.each(Object.entries(TREES))('a recursive schema is checked, converted and published: %s', async (_, params) => {
  const { plane, call } = await startPlane();
  plane.method('a tree', { params, result: params }, (checked) => checked);
  expect((await call('a tree', { n: '1', kids: [{ n: '2' }] })).result).toEqual({ n: 1, kids: [{ n: 2 }] });
  expect((await call('a tree', { n: 1, kids: [{ n: 'x' }] })).error.data[0].message).toMatch(/^params\.kids\[0\]\.n/);

  const document = (await call('rpc.discover')).result;
  const method = document.methods.find(({ name }) => name === 'a tree');
  expect([method.paramStructure, method['x-params'].type, method.params[0].name]).toEqual(['by-name', 'object', 'n']);
  const references = [...JSON.stringify(document).matchAll(/"\$ref":"(.*?)"/g)].map(([, reference]) => reference);
  expect(references).not.toEqual([]);
  for (const reference of references) {
    const steps = decodeURIComponent(reference).split('/').slice(1);
    expect(document).toHaveProperty(steps.map((step) => step.replaceAll('~1', '/')));
  }
});

const kinds = {
  oneOf: [
    map({ kind: { const: 'weight' }, value: { type: 'number' }, unit: { default: 'kg' } }),
    map({ kind: { const: 'version' }, value: { type: 'string' }, count: { ...int, default: 1 } }),
  ],
};
const either = { anyOf: [map({ v: { type: 'number' }, n: int }), map({ v: { type: 'string' }, n: int })] };
const literals = Type.Union([Type.Literal('a'), Type.Literal('b'), Type.Literal(3)]);
const pair = z.toJSONSchema(z.tuple([z.int(), z.string()]));
const number = map({ n: { type: 'number' } });

test.each([
  [kinds, { kind: 'version', value: '1.10', count: '2' }, { kind: 'version', value: '1.10', count: 2 }],
  [kinds, { kind: 'version', value: '1.10' }, { kind: 'version', value: '1.10', count: 1 }],
  [kinds, { kind: 'weight', value: '1.10' }, { kind: 'weight', value: 1.1, unit: 'kg' }],
  [kinds, { kind: 'version', value: 2, count: 'x' }, ['params.count must be an integer.']],
  [kinds, { kind: 'size' }, ['params.kind must be one of: weight, version.']],
  [either, { v: '1.10', n: '1' }, { v: '1.10', n: 1 }],
  [map({ a: literals }), { a: '3' }, { a: 3 }],
  [map({ a: literals }), { a: true }, ['params.a must be one of: a, b, 3.']],
  [map({ a: { anyOf: [literals, { type: 'null' }] } }), { a: 'c' }, ['params.a must be null or one of: a, b, 3.']],
  [map({ a: { oneOf: [int, { minimum: 0 }, false] } }), { a: 1 }, ['params.a must match exactly one schema in oneOf.']],
  [pair, ['1', 2], [1, '2']],
  [Type.Tuple([Type.Integer()]), [1, 2], expect.arrayContaining(['params must NOT have more than 1 items.'])],
  [{ allOf: [map({ a: int })], unevaluatedProperties: false }, { a: '1', b: 1 }, ['params.b is not known.']],
  [map({ a: { pattern: '^\\_$', 'x-unit': 's', widget: 'text' } }), { a: '_' }, { a: '_' }],
  [map({ a: { multipleOf: 0.01 } }), { a: 0.07 }, { a: 0.07 }],
  [false, {}, ['params is not allowed.']],
  [number, { n: '12.50e2' }, { n: 1250 }],
  ...['-9007199254740993', '9007199254740993.0', '0.1234567890123456789', '1e-400'].map((n) => [
    number,
    { n },
    ['params.n must be a number.'],
  ]),
  [map({ n: int }), { n: '1.00000000000000001' }, ['params.n must be an integer.']],
])('%#: params are converted for the branch that matches, or refused in few words', async (params, given, outcome) => {
  expect(await outcomeOf(params, given)).toEqual(outcome);
});

test.each([
  ['string', 'params must be a JSON Schema'],
  [() => {}, 'params must be a JSON Schema'],
  [map({ a: String }), '#/properties/a is not JSON'],
  [map({ a: z.string() }), 'z.toJSONSchema'],
  [map({ a: 'string' }), '#/properties/a must be a schema'],
  [{ path: { type: 'string' } }, 'put it under properties'],
  [map({}, { requird: ['a'] }), 'Did you mean required?'],
  [map({}, { $async: true }), '$async'],
  [{ $ref: '#/definitions/gone' }, 'which the schema does not hold'],
])('%#: what is no schema is refused', async (params, message) => {
  const { plane } = await startPlane();
  expect(() => {
    plane.method('a', { params }, () => {});
    plane.check();
  }).toThrow(message);
});

test('an async Standard Schema transforms, fills in defaults and keeps its place in the queue', async () => {
  const { plane } = await startPlane();
  const seen = [];
  const params = z.object({
    tags: z.string().transform((text) => text.split(',')),
    wait: z.int().refine((ms) => sleep(ms, ms !== 1), 'Not 1'),
    mode: z.enum(['a', 'b']).default('a'),
  });
  plane.method('note', { params }, (checked) => void seen.push(checked));
  await Promise.all([plane.call('note', { tags: 'x,y', wait: '20' }), plane.call('note', { tags: 'z', wait: 0 })]);
  expect(seen).toEqual([
    { tags: ['x', 'y'], wait: 20, mode: 'a' },
    { tags: ['z'], wait: 0, mode: 'a' },
  ]);
  expect(await outcomeOf(params, { tags: '', wait: 1 })).toEqual(['params.wait: Not 1']);
});

test('a handler does not run once its schema has used up the time', async () => {
  const { plane, call } = await startPlane();
  let pass;
  let runs = 0;
  const verdict = new Promise((resolve) => {
    pass = resolve;
  });
  plane.method(
    'slow',
    { params: { '~standard': { version: 1, validate: () => verdict } }, timeoutMs: 5 },
    () => runs++,
  );
  expect((await call('slow')).error.data[0].code).toBe(7010);
  pass({ value: {} });
  await call('rpc.discover');
  expect(runs).toBe(0);
});

const pin = z.string().meta({ writeOnly: true });
const hidden = { type: 'string', writeOnly: true };

test.each([
  [z.object({ a: z.tuple([pin]) })],
  [z.object({ a: z.union([z.null(), z.array(pin.meta({ id: 'pin' }))]) }).transform(({ a }) => ({ moved: a }))],
  [z.object({ a: z.array(z.string().pipe(pin)) })],
  [z.object({ a: z.array(pin.refine(() => false, { error: ({ input }) => `Not ${input}` })) })],
  [mini.object({ a: mini.array(mini.string()) })],
  [map({ a: { prefixItems: [{ $ref: 'pin' }] } }, { $defs: { pin: { $id: 'pin', ...hidden } } })],
  [{ unevaluatedProperties: { contains: hidden } }],
  [{ dependentSchemas: { a: map({ a: { anyOf: [int, { items: hidden }] } }) } }],
])('%#: a writeOnly field stays out of the audit log', async (params) => {
  const { plane, call, log } = await startPlane();
  plane.method('keep', { params }, () => {});
  await call('keep', { a: ['not-for-logs'] });
  expect(log.find(({ method }) => method === 'keep').params).toHaveProperty('a');
  expect(JSON.stringify(log)).not.toContain('not-for-logs');
});

test.each(Object.entries(TREES))('the items of a list take the same schemas: %s', async (_, items) => {
  const { apply, trees } = await startPlane({}, ({ records }) => ({
    trees: records.list('shop.trees', { default: [], items }),
  }));
  await apply({ 'shop.trees': [{ n: '1', kids: [{ n: '2' }] }] });
  expect((await apply({ 'shop.trees': [{ n: 1, kids: [{ n: 'x' }] }] })).error).toBeDefined();
  expect(trees.value).toEqual([{ n: 1, kids: [{ n: 2 }] }]);
});

test("a Standard Schema's own rules hold for items, and the record gets its output", async () => {
  const host = z
    .string()
    .trim()
    .refine((name) => name !== 'self', 'Not this host');
  const { apply, peers } = await startPlane({}, ({ records }) => ({
    peers: records.list('shop.peers', {
      default: [],
      items: z.object({ host, port: z.int().default(80), mail: z.email().optional(), id: z.uuid().optional() }),
    }),
  }));
  await apply({ peers: [{ host: ' a ' }] });
  const { error } = await apply({ peers: [{ host: 'b' }, { host: 'self' }] });
  expect(error.data[0].message).toBe('shop.peers[1]["host"]: the item is refused: Not this host.');
  expect(peers.value).toEqual([{ host: 'a', port: 80 }]);
});

test.each([
  [z.int().transform((n) => n * 2), 'its own output unchanged'],
  [z.int().refine(async () => true), 'async'],
  [mini.string(), 'is refused'],
])('%#: an item is refused if its Standard Schema cannot vouch for it', async (items, message) => {
  const { apply } = await startPlane({}, ({ records }) => void records.list('shop.all', { default: [], items }));
  expect((await apply({ all: [1] })).error.data[0].message).toContain(message);
});

test('rpc describe lists the choices of a union of literals', async () => {
  const { plane, socket } = await startPlane();
  plane.method('box', { params: Type.Object({ a: literals }) }, () => {});
  plane.method(
    'zod',
    { params: z.object({ a: z.union([z.enum(['a', 'b']), z.literal(3)]).meta({ id: 'A' }) }) },
    () => {},
  );
  for (const name of ['box', 'zod']) {
    expect((await cli(['rpc', 'describe', name], { env: { SOCKCTL_SOCKET: socket } })).stdout).toContain(
      'a | b | 3, required',
    );
  }
});
