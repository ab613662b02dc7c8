import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { run } from '../support/processes.mjs';
import { fixture, load, ROOT, sockctl, tempFolder } from '../support/project.mjs';

const { createClient } = load('sockctl/client');
const STRICT =
  '--strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess --skipLibCheck --noEmit --ignoreConfig';

async function compile(...files) {
  const flags = `${STRICT} --module node16 --target es2022 --types node`.split(' ');
  const { code, stdout } = await run([path.join(ROOT, 'node_modules/.bin/tsc'), ...flags, ...files], { cwd: ROOT });
  expect(stdout).toBe('');
  expect(code).toBe(0);
}

/** Compiles lines that see the built-in types. */
function compileLines(lines) {
  const folder = tempFolder();
  const head = `
    import type { BuiltInEvents as Events, BuiltInMethods as Methods } from '${ROOT}dist/src/client/index.js';
    import type { ResultOf } from '${ROOT}dist/src/protocol/method-types.js';
    import type { Input } from '${ROOT}dist/src/protocol/schema/types.js';
    type Params<Name extends keyof Methods> = NonNullable<Methods[Name]['~types']>['params'];
    // Without the index signatures that an open schema gives, so that a missing key shows.
    type Shape<T> = T extends unknown[] ? Shape<T[number]>[] : T extends object
      ? { [Key in keyof T as string extends Key ? never : Key]-?: [Shape<T[Key]>, {} extends Pick<T, Key> ? 1 : 0] } : T;
    type Same<A, B> = [Shape<A>, Shape<B>] extends [Shape<B>, Shape<A>] ? true : false;
    // A schema's type that came out as any would match everything.
    false satisfies Same<{}, Input<{ type: 'object'; properties: { a: { type: 'string' } } }>> & (0 extends 1 & Input<{ type: 'string' }> ? true : false);`;
  return compile(folder.write('check.mts', [head, ...lines].join('\n')));
}

test('typed scripts compile, mistakes do not, and earlier scripts still do', () =>
  compile(fixture('typed-client.mts'), fixture('consumer.mts')));

test('drain.attach takes the servers of Node, Hono and Fastify', () => compile(fixture('attached-servers.mts')));

test('records from a schema have the types of its fields', () => compile(fixture('from-schema.mts')));

test("the client's types need neither Node's nor a lenient compiler", async () => {
  const script = `import { createClient } from '${ROOT}dist/src/client/index.js';
    (await createClient().call('get_server_status')).data.pid satisfies string;`;
  const flags = '--strict --noEmit --ignoreConfig --module node16 --target es2022 --listFiles'.split(' ');
  const folder = tempFolder();
  const tsc = path.join(ROOT, 'node_modules/.bin/tsc');
  const { code, stdout } = await run([tsc, ...flags, folder.write('script.mts', script)], { cwd: folder.root });
  expect(stdout.split('\n').filter((line) => /: error |@types\/node/.test(line))).toEqual([]);
  expect(code).toBe(0);
});

test("the library's types find Node's in a project that lists none", async () => {
  const script = `import { createControlPlane } from '${ROOT}dist/src/index.js';
    import '${ROOT}dist/src/register.js';
    createControlPlane().records.int('a', { default: 1 }).value satisfies number;`;
  const flags = '--strict --noEmit --ignoreConfig --module node16 --target es2022'.split(' ');
  const folder = tempFolder();
  const tsc = path.join(ROOT, 'node_modules/.bin/tsc');
  const compiled = await run([tsc, ...flags, folder.write('script.mts', script)], { cwd: folder.root });
  expect(compiled).toMatchObject({ code: 0, stdout: '' });
});

test('defined methods are served, with results as their types say', async () => {
  const { defineMethod } = sockctl;
  const { plane, call } = await startPlane({}, (plane) =>
    plane.addMethods({
      report: defineMethod({ params: { type: 'object', required: ['by'] } }, () => ({
        at: new Date(0),
        gone: undefined,
        list: [undefined],
      })),
      quiet: defineMethod({}, () => {}),
    }),
  );
  expect((await call('report', { by: 1 })).result).toEqual({ at: '1970-01-01T00:00:00.000Z', list: [null] });
  expect((await call('report', {})).error).toBeDefined();
  expect((await call('quiet')).result).toBe('success');
  expect(() => plane.addMethods({ bare: () => {} })).toThrow('bare: addMethods takes what defineMethod');
});

test('the types of the built-in methods have the names and the params that are registered', () => {
  const methods = sockctl.createControlPlane().methods();
  const names = JSON.stringify(Object.fromEntries(methods.map(({ name }) => [name, 1])));
  const checks = methods.map(({ name, params }) => {
    // Some take a list as well, only to ignore it.
    const schema = Array.isArray(params?.type) ? { ...params, type: params.type[0] } : params;
    return `({ '${name}': true }) satisfies { '${name}': Same<Params<'${name}'>, ${schema ? `Input<${JSON.stringify(schema)}>` : 'unknown'}> };`;
  });
  return compileLines([`(${names}) satisfies Record<keyof Methods, 1>;`, ...checks]);
});

/** Calls that need params, in an order that works. Every other method is then called with none. */
const CALLS = {
  admin_config_apply: { records: { 'pool.size': 20 }, files: { motd: 'hello' } },
  admin_config_set_records: [{ record_name: 'shop.port', record_value: 81, with_commit: true }],
  admin_config_add: { record_name: 'shop.tags', item: 'a' },
  admin_config_remove: { record_name: 'shop.tags', entry: 'a' },
  admin_config_render: { name: 'motd' },
  admin_config_diff: { from: 0 },
  admin_config_reload: { configs: { records: { 'pool.size': 30 } } },
  admin_lookup_records: [{ record_name_regex: '.' }, { record_name: 'missing' }],
  admin_plugin_send_basic_msg: { tag: 'a', count: true },
  admin_host_set_status: { operation: 'down', host: ['a'], comment: 'why' },
  admin_auth_add_user: { name: 'ann', password: 'a long password', role: 'read' },
  admin_auth_create_token: { name: 'ci', role: ['get_*'] },
  'rpc.login': { username: 'ann', password: 'a long password', device: 'phone' },
  admin_auth_list: {},
  admin_auth_revoke_token: { id: 1 },
  admin_auth_remove_user: { name: 'ann' },
};
/** These need something to be pending on another connection, or on the same one. */
const NOT_CALLED = [
  'admin_config_confirm',
  'admin_auth_approve',
  'rpc.await_access',
  'rpc.revoke',
  'rpc.cancel',
  'admin_server_start_profile',
  'admin_server_start_heap_snapshot',
  'get_server_capture',
];

test('real results and events have the types of the built-in ones', async () => {
  const folder = tempFolder();
  const options = { folder, thread: true, managedFiles: { motd: { path: folder.at('motd') } } };
  const { plane, socket } = await startPlane(options, (plane) => {
    shopRecords(plane);
    plane.records.list('shop.tags', { default: [], items: { type: 'string' } });
    plane.health.check('fine', () => true);
    plane.health.check('broken', () => false);
    plane.method('some_job', { job: true }, () => 1);
  });
  const client = createClient({ socket });
  onTestFinished(() => client.close());
  const events = await client.subscribe();
  await client.call('some_job');
  const builtIn = plane.methods().flatMap(({ name, provider }) => (provider === 'sockctl' ? name : []));
  const lines = [];
  for (const name of new Set([...Object.keys(CALLS), ...builtIn].filter((one) => !NOT_CALLED.includes(one))))
    lines.push(`(${JSON.stringify(await client.call(name, CALLS[name]))}) satisfies ResultOf<Methods['${name}']>;`);
  const unseen = new Set(['config', 'drain', 'hosts', 'jobs']);
  for await (const { topic, data } of events) {
    lines.push(`(${JSON.stringify(data)}) satisfies Events['${topic}'];`);
    if (unseen.delete(topic) && unseen.size === 0) break;
  }
  await compileLines(lines);
});

test("the types of the fleet's methods have the names and the params that are registered", () => {
  const fleet = { name: 'shop', member: 'a', etcd: { endpoints: ['http://127.0.0.1:1'] } };
  const all = sockctl.createControlPlane({ fleet }).methods();
  const methods = all.filter(({ name }) => name.startsWith('admin_fleet_'));
  return compileLines([
    `import type { FleetMethods } from '${ROOT}dist/src/client/index.js';`,
    `(${JSON.stringify(Object.fromEntries(methods.map(({ name }) => [name, 1])))}) satisfies Record<keyof FleetMethods, 1>;`,
    ...methods.map(({ name, params }) => {
      const given = `NonNullable<FleetMethods['${name}']['~types']>['params']`;
      return `true satisfies Same<${given}, ${params ? `Input<${JSON.stringify(params)}>` : 'unknown'}>;`;
    }),
  ]);
});
