import { inspect } from 'node:util';
import Ajv from 'ajv';
import { type } from 'arktype';
import { expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { MODES, startPlane } from '../support/plane.mjs';
import { sockctl, tempFolder } from '../support/project.mjs';
import { inEach, startService } from '../support/shared.mjs';

const shop = z
  .object({
    pool: z
      .object({ min: z.int().positive().default(1), max: z.coerce.number().int().lt(501).describe('Most connections') })
      .refine(({ min, max }) => min <= max, 'min must not be above max')
      .default({ min: 2, max: 10 }),
    ratio: z.number().gt(0).max(1).default(0.5),
    level: z.enum(['info', 'debug']).default('info'),
    region: z
      .string()
      .regex(/^[a-z]{2}-\d$/i)
      .default('eu-1'),
    debug: z.stringbool().default(false),
    webhook: z.url().optional(),
    limit: z.int().optional(),
    ttl: z.number().nullable().default(60),
    origins: z
      .string()
      .transform((text) => text.split(','))
      .prefault('a,b'),
    ports: z.array(z.int().max(65535)).optional(),
    quotas: z.record(z.string().min(2), z.object({ most: z.int() }).meta({ id: 'Quota' })).default({}),
    tls: z.object({ cert: z.string(), depth: z.int().default(3) }).optional(),
  })
  .strict();

const start = async (schema, options, planeOptions) => {
  const service = await startPlane(planeOptions, ({ records }) => ({ settings: records.fromSchema(schema, options) }));
  const { config } = service.plane;
  const kinds = () => (config.status().problemDetails ?? []).map(({ kind }) => kind);
  return { ...service, config, kinds, set: (records) => config.commit({ records }) };
};
const valuesOf = (tree) =>
  Object.fromEntries(Object.entries(tree).map(([key, one]) => [key, one.onChange ? one.value : valuesOf(one)]));
const withEnv = (variables) => {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  onTestFinished(() => vi.unstubAllEnvs());
};

test('fields become records with their types, defaults, limits and descriptions', async () => {
  const { plane, settings } = await start(shop);
  expect(valuesOf(settings)).toEqual({ ...shop.parse({}), tls: {} });
  expect(plane.records.list()).toMatchObject([
    { name: 'shop.pool.min', type: 'int', default: 2, min: 1, max: undefined, order: 0 },
    { name: 'shop.pool.max', type: 'int', default: 10, max: 500, description: 'Most connections', order: 1 },
    { type: 'float', min: 0, max: 1 },
    { type: 'string', enum: ['info', 'debug'] },
    { pattern: '^[a-z]{2}-\\d$' },
    { type: 'bool', default: false },
    { type: 'string', optional: true, value: '' },
    { type: 'int', optional: true, value: '' },
    { type: 'float', optional: true, default: 60 },
    { type: 'string', default: 'a,b' },
    { type: 'list', items: { type: 'integer' } },
    { type: 'map' },
    { name: 'shop.tls.cert' },
    { name: 'shop.tls.depth' },
  ]);
  expect(plane.records.get('origins')).toBe(settings.origins);
});

test('the service, its hooks and its rules read what the schema makes of a change', async () => {
  const { plane, settings, set } = await start(shop);
  const seen = [];
  settings.origins.onChange((...both) => void seen.push(both), { immediate: true });
  settings.limit.onChange((limit) => limit === 13 && Promise.reject(new Error('unlucky')));
  plane.records.rule((next) => next(settings.origins).length > 2 && 'too many');
  await set({ origins: 'c', debug: 'on', region: 'US-2', ttl: null, 'tls.cert': 'a\nb', quotas: '{ab: {most: 1}}' });
  expect(valuesOf(settings)).toMatchObject({ debug: true, region: 'US-2', ttl: null, tls: { cert: 'a\nb', depth: 3 } });
  const { value: quotas } = settings.quotas;
  await expect(set({ origins: 'a,b,c' })).rejects.toThrow('too many');
  await expect(set({ origins: 'long', limit: 13 })).rejects.toThrow('unlucky');
  expect(seen.map(String)).toEqual(['a,b,a,b', 'c,a,b', 'long,c', 'c,long']);
  expect([settings.origins.value, settings.limit.value]).toEqual([['c'], undefined]);
  expect(settings.quotas.value).toBe(quotas);
});

test.for([
  [{ ratio: 0 }, 'shop.ratio: the schema refuses it: Too small: expected number to be >0.'],
  [{ 'pool.max': 501 }, 'shop.pool.max: the value must be at most 500.'],
  [{ 'pool.max': 1 }, 'shop.pool.max: the schema refuses it: min must not be above max.'],
  [{ webhook: 'nowhere' }, 'shop.webhook: the schema refuses it: Invalid URL.'],
  [{ quotas: { a: { most: 1 } } }, 'shop.quotas["a"]: the schema refuses it'],
  [{ quotas: { ab: { most: 'x' } } }, 'shop.quotas["ab"]["most"]'],
  [{ 'tls.depth': 1 }, 'shop.tls.cert: it needs a value.'],
  [{ ratio: '' }, 'shop.ratio: the value must be a finite number'],
])('%j is refused by name', async ([records, message]) => {
  const { set, config } = await start(shop);
  await expect(set(records)).rejects.toThrow(message);
  expect(config.status().version).toBe(0);
});

test.for(MODES)('an optional field has no value until it is set, nor after a reset (%j)', async (mode) => {
  const folder = tempFolder();
  const options = { ...mode, folder, stateDir: folder.at('state') };
  const { plane, settings, set, config, call } = await start(shop, {}, options);
  const lookup = async () =>
    (await call('admin_lookup_records', [{ record_name: 'shop.limit' }])).result.recordList[0].record.current_value;
  const exported = config.export();
  expect([await lookup(), exported['shop.limit']]).toEqual(['', '']);
  const fits = new Ajv({ strict: false }).compile((await call('admin_config_schema')).result);
  expect([exported, { limit: null }, { limit: 'x' }].map((records) => fits({ records }))).toEqual([true, true, false]);
  expect((await set(exported)).changes).toEqual([]);
  expect((await set({ limit: 0 })).changes).toEqual([{ name: 'shop.limit', from: '', to: 0 }]);
  expect([settings.limit.value, await lookup()]).toEqual([0, '0']);
  await config.commit({ reset: ['limit'] });
  expect(settings.limit.value).toBeUndefined();
  await config.add('ports', '80');
  await plane.close();
  const again = await start(shop, {}, options);
  expect([again.settings.limit.value, again.settings.ports.value, again.kinds()]).toEqual([undefined, [80], []]);
  await again.config.rollback(1);
  expect([again.settings.limit.value, again.settings.ports.value]).toEqual([0, undefined]);
});

test('a template reads a field with no value as nil', async () => {
  const folder = tempFolder();
  const template = folder.write(
    't.liquid',
    '{% if records["shop.limit"] != nil %}max {{ records["shop.limit"] }}{% else %}none{% endif %}',
  );
  const { plane } = await start(shop, {}, { folder, managedFiles: { out: { path: folder.at('out'), template } } });
  expect(folder.read('out')).toBe('none');
  await plane.config.commit({ records: { limit: 5 } });
  expect(folder.read('out')).toBe('max 5');
});

test('variables have the names of the fields, and a required field needs one', async () => {
  const schema = z.object({
    POOL_SIZE: z.coerce.number().default(5),
    DATABASE_URL: z.url(),
    KEY: z.string().min(4).meta({ secret: true }),
    RETRIES: z.coerce.number().optional(),
  });
  await expect(start(schema, { env: true })).rejects.toThrow(
    /shop.DATABASE_URL: it needs a value.* DATABASE_URL_FILE .*\nshop.KEY: it needs/,
  );
  withEnv({ POOL_SIZE: '7', DATABASE_URL: 'nowhere', KEY_FILE: tempFolder().write('key', 'hunter2\n'), RETRIES: '' });
  await expect(start(schema, { env: true })).rejects.toThrow('shop.DATABASE_URL: the schema refuses it: Invalid URL.');
  withEnv({ DATABASE_URL: 'pg://db' });
  const { settings, set } = await start(schema, { env: true, prefix: '' });
  expect(valuesOf(settings)).toEqual({ POOL_SIZE: 7, DATABASE_URL: 'pg://db', KEY: 'hunter2', RETRIES: undefined });
  expect(inspect(settings) + JSON.stringify(settings)).not.toContain('hunter2');
  await expect(set({ DATABASE_URL: '' })).rejects.toThrow(/^DATABASE_URL: it needs a value.$/);
  expect((await start(shop, { env: { 'pool.max': 'POOL_SIZE' } })).settings.pool.max.value).toBe(7);
});

test('a followed file gives a required field its value, and a refusal has its line', async () => {
  const folder = tempFolder();
  const schema = shop.safeExtend({ db: z.url() });
  const write = (text) => folder.write('records.yaml', `records:\n${text}`);
  const options = { folder, follow: true, recordsFile: write('  db: pg://a\n'), stateDir: folder.at('state') };
  const { plane, settings, config } = await start(schema, {}, options);
  write('  db: pg://b\n  limit: 4\n  ttl: null\n');
  await expect.poll(() => valuesOf(settings)).toMatchObject({ db: 'pg://b', limit: 4, ttl: null });
  write('  db: pg://b\n  limit: 4\n  ttl: null\n  pool:\n    min: 11\n');
  await expect.poll(() => config.status().problems.join()).toMatch(/records.yaml:6:\d+: shop.pool.min: .*above max/);
  await plane.close();
  write('  db: nowhere\n  limit: 4\n  ttl: null\n');
  const again = await start(schema, {}, options);
  expect([again.settings.db.value, again.settings.ttl.value, again.kinds()]).toEqual([
    'pg://b',
    null,
    ['source_refused'],
  ]);
});

test('a stored value that a later schema refuses is not read, and status says so', async () => {
  const folder = tempFolder();
  const options = { folder, stateDir: folder.at('state') };
  const before = await start(z.object({ url: z.string().default('a:b'), size: z.int().default(1) }), {}, options);
  await before.set({ url: 'nowhere', size: 2 });
  await before.plane.close();
  const { settings, config, set, kinds } = await start(
    z.object({ url: z.url().default('a:b'), size: z.int() }),
    {},
    options,
  );
  expect(valuesOf(settings)).toEqual({ url: 'a:b', size: 2 });
  expect(config.status().problems.join()).toMatch(/shop.url: .*Invalid URL. Meanwhile, the service reads the default/);
  await set({ url: 'c:d' });
  expect([settings.url.value, kinds()]).toEqual(['c:d', []]);
});

test('a restart field keeps its value, and what runs until then must fit too', async () => {
  const { settings, set } = await start(shop, { restart: ['pool.max', 'tls'] });
  await expect(set({ pool: { min: 20, max: 30 } })).rejects.toThrow('Until a restart, shop.pool.max keeps its old');
  expect((await set({ 'pool.max': 30, 'tls.cert': 'a' })).restartRequired).toEqual(['shop.pool.max', 'shop.tls.cert']);
  expect([settings.pool.max.value, settings.tls.cert.value]).toEqual([10, undefined]);
});

test('no message quotes a secret, nor a part of one', async () => {
  const key = z
    .string()
    .min(8)
    .refine((text) => !text.startsWith('sk_'), { error: ({ input }) => input.slice(3, 9) });
  const { set, config } = await start(z.object({ key: key.optional() }), { secret: ['key'] });
  await expect(set({ key: 'sk_hunter2222' })).rejects.toThrow(
    /^shop.key: .*is not shown, since it may quote a secret.$/,
  );
  await expect(set({ key: 'qq1' })).rejects.toThrow('>=8 characters');
  await set({ key: 'hunter2222' });
  expect(JSON.stringify([config.export(), config.history()])).not.toContain('hunter');
});

test('a secret within an item makes the whole list secret', async () => {
  const user = z.object({ password: z.string().meta({ secret: true, id: 'Password' }) });
  const { config } = await start(z.object({ users: z.array(user).default([{ password: 'hunter2' }]) }));
  expect(config.export()).toEqual({ 'shop.users': '********' });
});

test('null in the records file is null from the first moment', async () => {
  const folder = tempFolder();
  const options = { folder, recordsFile: folder.write('records.yaml', 'records: {ttl: null}') };
  const { first } = await startPlane(options, ({ records }) => ({ first: records.fromSchema(shop).ttl.value }));
  expect(first).toBeNull();
});

const fine = z.int().default(1);
const node = z.object({
  get next() {
    return node.optional();
  },
});
test.for([
  ['a date', { fine, at: z.object({ when: z.date() }) }, {}, 'shop.at.when: this field cannot be a record.'],
  ['two types', { fine, size: z.union([z.int(), z.literal('auto')]) }, {}, 'shop.size: this field cannot be a record.'],
  [
    'two shapes',
    { fine, db: z.union([z.object({ a: fine }), z.object({ b: fine })]) },
    {},
    'shop.db: this field cannot',
  ],
  ['no end', { fine, node }, {}, 'node: it holds itself'],
  ['a bad name', { fine, 'a b': fine }, {}, 'shop.a b: a name is'],
  ['a name in use', { fine, taken: fine }, {}, 'shop.taken is already declared.'],
  ['a typo', { fine }, { secret: ['fien'] }, 'there is no field fien. Did you mean'],
  ['an async check', { fine: fine.refine(async () => true) }, {}, 'is async'],
  [
    'a new shape',
    { db: z.object({ fine }).transform(({ fine: other }) => ({ other })) },
    {},
    'db: a transform changes',
  ],
  ['one variable for two', { LOG: fine, LOG_FILE: fine }, { env: true }, 'shop.LOG: another field reads LOG_FILE'],
])('a schema with %s is refused, and declares nothing', ([, shape, options, message]) => {
  const { records } = sockctl.createControlPlane({ recordPrefix: 'shop' });
  records.int('shop.taken', { default: 1 });
  expect(() => records.fromSchema(z.object(shape), options)).toThrow(message);
  expect(records.list()).toHaveLength(1);
});

test('an async check that only a change reaches refuses that change', async () => {
  const { set } = await start(
    z.object({
      fine,
      late: z
        .string()
        .refine(async () => true)
        .optional(),
    }),
  );
  await expect(set({ late: 'a' })).rejects.toThrow(/^shop.late: .* is async/);
});

test('ArkType works alike', async () => {
  const schema = type({
    pool: { min: 'number.integer > 0 = 1', max: 'number.integer <= 500 = 10' },
    level: "'info' | 'debug' = 'info'",
    port: 'string.numeric.parse = "80"',
    'webhook?': 'string.url',
    'tags?': 'string[]',
    'flag?': 'boolean',
    note: 'string | null = null',
  }).narrow(
    ({ pool }, context) => pool.min <= pool.max || context.reject({ path: ['pool', 'min'], message: 'too high' }),
  );
  const { plane, settings, set } = await start(schema, { prefix: 'ark' });
  expect(valuesOf(settings)).toEqual({ pool: { min: 1, max: 10 }, level: 'info', port: 80, note: null });
  expect(plane.records.describe('ark.pool.min')).toMatchObject({ type: 'int', min: 1 });
  await set({ ark: { port: 81, tags: 'a,b', flag: 'no' } });
  expect(valuesOf(settings)).toMatchObject({ port: 81, tags: ['a', 'b'], flag: false });
  await expect(set({ 'ark.pool.min': 11 })).rejects.toThrow('ark.pool.min: the schema refuses it: too high.');
  await expect(set({ 'ark.webhook': 'x' })).rejects.toThrow('must be a URL');
  expect(() => plane.records.fromSchema(type({ 'at?': 'Date' }))).toThrow('shop.at: this field cannot be a record.');
});

test('every process of a shared service reads the same', async () => {
  const declare = (host) => {
    const { z } = process.getBuiltinModule('module').createRequire(process.argv[1])('zod');
    const tags = z.string().transform((text) => text.split(','));
    host.settings = host.plane.records.fromSchema(z.object({ limit: z.int().optional(), tags: tags.optional() }));
  };
  const { processes, apply } = await startService(2, { declare });
  const read = () => inEach(processes, ({ settings }) => `${settings.limit.value} ${settings.tags.value?.length}`);
  await apply({ limit: 4, tags: 'a,b' });
  expect(await read()).toEqual(['4 2', '4 2']);
  await apply({ tags: '' }, { reset: ['limit'] });
  expect(await read()).toEqual(['undefined undefined', 'undefined undefined']);
});
