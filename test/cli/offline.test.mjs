import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { cli, start } from '../support/processes.mjs';
import { BIN, ROOT, tempFolder } from '../support/project.mjs';

const CONFIG = `record_prefix: shop
state_dir: state
audit_file: audit.log
follow: true
listeners: [{ dialect: jsonrpc2, socket: other.sock }]
record_definitions:
  shop.workers: { type: int, default: 2, max: 64 }
  shop.port: { type: int, default: 80, access: read_only }
  shop.key: { type: string, env: SHOP_KEY, secret: true, pattern: '[0-9a-f]{32}' }
managed_files:
  main:
    path: absent/web.conf
    template: web.liquid
    owner: no-such-user
    group: no-such-group
    check: [sh, -c, '! grep -H "workers 13" "$0"', '{file}']
    apply: [touch, applied]
    verify: [touch, verified]
`;
const TEMPLATE = 'workers {{ records["shop.workers"] }};\nport {{ records["shop.port"] }};\n';
const MODULE = `export default ({ records }) => {
  console.log('loading');
  setInterval(() => {}, 1000);
  const least = records.int('pool.min', { default: 1 });
  const most = records.int('pool.max', { default: 10 });
  const url = records.string('db.url', { env: 'SHOP_KEY', secret: true });
  most.onChange(() => process.exit(9));
  records.rule((next) => (next(least) > next(most) ? 'The pool is upside down.' : undefined));
  records.rule((next) => (next(url).startsWith('postgres:') ? undefined : 'That is no URL.'));
};`;

/** A checkout with these files. Each command must leave it, and the temporary folder, as they were. */
function checkout(files) {
  const folder = tempFolder();
  const all = { 'sockctl.yaml': CONFIG, 'web.liquid': TEMPLATE, 'settings.mjs': MODULE, ...files };
  for (const [name, text] of Object.entries(all)) folder.write(name, text);
  fs.mkdirSync(folder.at('tmp'));
  const options = {
    cwd: folder.root,
    env: { SOCKCTL_SOCKET: folder.at('none.sock'), TMPDIR: folder.at('tmp'), SHOP_KEY_FILE: folder.at('no-secret') },
  };
  const listing = () => fs.readdirSync(folder.root, { recursive: true }).sort();
  const run = async (line, stdin) => {
    const before = listing();
    const ended = await cli(line.split(' '), { ...options, stdin });
    expect(listing()).toEqual(before);
    return { ...ended, stderr: ended.stderr.replaceAll(`${folder.root}/`, '') };
  };
  const check = (push, against = 'sockctl.yaml') => run(`config apply - --dry-run --offline ${against}`, push);
  return { folder, options, run, check };
}

test('a push shows its values and rendered diffs, with no owner, folder or secret', async () => {
  const { code, stdout, stderr } = await checkout().check('records: {workers: 8}');
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(
    /^- shop.workers: 2\n\+ shop.workers: 8\n.*- file:main: workers 2;\n\+ file:main: workers 8;\n.*Dry run/s,
  );
});

test('a check sees the staged file, even one that the push leaves as it is', async () => {
  const refused = {
    code: 2,
    stderr: expect.stringMatching(/stand-in.*shop.key\nmain: check.* absent\/web.conf:workers 13/),
  };
  expect(await checkout().check('records: {workers: 13}')).toMatchObject(refused);
  expect(await checkout({ 'web.liquid': 'workers 13' }).check('records: {}')).toMatchObject(refused);
});

test('a check sees a copy of its folder, and no write follows a link out of it', async () => {
  const config = `programs:
  web: { dir: conf, check: [sh, -c, 'cat "$0/types" "$0/site"; touch "$1/pid"; exit 1', '{dir}', ./conf] }
managed_files:
  site: { program: web, path: conf/site, template: site.liquid }`;
  const { folder, check } = checkout({ 'sockctl.yaml': config, 'site.liquid': 'new', live: 'old' });
  fs.mkdirSync(folder.at('conf'));
  folder.write('conf/types', 'types ');
  fs.symlinkSync('../live', folder.at('conf/site'));
  fs.symlinkSync('.', folder.at('conf/loop'));
  expect((await check('records: {}')).stderr).toContain('types new');
  expect(fs.readFileSync(folder.at('live'), 'utf8')).toBe('old');
});

test('the checks that cannot use the folder are named as skipped', async () => {
  const config = `programs:
  web: { check: [touch, checked] }
managed_files:
  a: { program: web, path: a }
  b: { path: b, check: [touch, checked] }
  c: { path: c, check: [no-such-program, '{file}'] }`;
  const { code, stderr } = await checkout({ 'sockctl.yaml': config }).check('files: {a: x, b: x, c: x}');
  expect(code).toBe(0);
  expect(stderr).toMatch(/^web: .*skipped.*\{dir\}.*\nb: .*skipped.*\{file\}.*\nc: .*skipped.*not installed here.\n$/);
});

test('the mistakes of the templates and the push come together, each with its line', async () => {
  const { check } = checkout({
    'sockctl.yaml': `${CONFIG}  other: { path: other, template: other.liquid }`,
    'web.liquid': '\n{{ records["shop.wrokers"] }}',
    'other.liquid': '\n\n{% if %}',
  });
  const { code, stdout, stderr } = await check('records:\n  workers: 99\n  prot: 1\n  port: 81');
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr.trim().split('\n')).toEqual(
    [
      /web.liquid(:|.*line:)2/,
      /other.liquid.*line:3/,
      /^<stdin>:2:3: /,
      /^<stdin>:3:3: /,
      /^<stdin>:4:3: .*read-only/,
    ].map((line) => expect.stringMatching(line)),
  );
});

test.for([
  ['sockctl.yaml', CONFIG.replace('default: 2', 'default: 99'), /^sockctl.yaml:7:3: /],
  ['sockctl.yaml', `${CONFIG}  other: { path: other, program: web }`, /^sockctl.yaml:19:3: .*no program web/],
  ['settings.mjs', MODULE.replace('default: 10', 'default: "x"'), /settings.mjs:5: pool.max/],
  ['settings.mjs', '\nexport default ) => {}', /settings.mjs:2: Unexpected/],
  ['settings.mjs', 'export default () => new Promise(() => {})', /can never settle/],
])('a mistake in %s is named: %#', async ([name, text, message]) => {
  const ended = await checkout({ [name]: text }).check('records: {}', name);
  expect(ended).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
});

test('the records file may be absent, the start of the diff, or the file that is checked', async () => {
  const { folder, run, check } = checkout({ 'sockctl.yaml': `${CONFIG}records_file: records.yaml` });
  const absent = await check('records: {port: 81}');
  expect(absent).toMatchObject({ code: 0, stderr: expect.stringMatching(/is not here.*\n.*a push would be refused/) });
  folder.write('records.yaml', 'records: {port: 81, workers: 3}');
  expect((await check('records: {workers: 4}')).stdout).toContain('- file:main: workers 3;\n+ file:main: workers 4;');
  expect((await check('records: {port: 82}')).code).toBe(2);
  expect((await run('config render main --offline sockctl.yaml')).stdout).toBe('workers 3;\nport 81;\n');
  const itself = 'config apply records.yaml --dry-run --offline sockctl.yaml';
  expect(await run(itself)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('+ file:main: port 81;'),
    stderr: '',
  });
  folder.write('records.yaml', 'records:\n  workers: 99');
  expect((await run(itself)).stderr).toMatch(/^records.yaml:2:3: [^\n]*\n$/);
  expect(await check('records: {}')).toMatchObject({ code: 2, stderr: expect.stringMatching(/^records.yaml:2:3: /) });
});

test("a module's rules judge, but not a missing secret, and its hooks and timers do nothing", async () => {
  const { check } = checkout();
  const passed = await check('records: {pool.max: 20}', 'settings.mjs');
  expect(passed).toMatchObject({ code: 0, stderr: expect.stringContaining('A rule is skipped, since db.url') });
  const refused = await check('records:\n  pool.min: 20\n  db.url: mysql', 'settings.mjs');
  expect(refused.code).toBe(2);
  expect(refused.stderr).toMatch(/<stdin>:2:3: pool.min: The pool is upside down.*\n<stdin>:3:3: db.url: That is no/);
});

test("a schema's checks judge the file, and not the variables that are missing", async () => {
  const { check } = checkout({
    'settings.mjs': `import { z } from ${JSON.stringify(path.join(ROOT, 'node_modules/zod/index.js'))};
export default ({ records }) => {
  const fields = { SHOP_KEY: z.string().min(32), SHOP_ID: z.int(), LOW: z.int().default(1), HIGH: z.int().default(5) };
  const schema = z.object(fields).refine(({ LOW, HIGH }) => LOW < HIGH, 'upside down');
  const { HIGH } = records.fromSchema(schema, { prefix: 'shop', env: true, secret: ['SHOP_KEY'] });
  if (HIGH.value !== 5) throw new Error('It has no value.');
  records.rule((next) => (next(HIGH) === 13 ? 'That is unlucky.' : undefined));
};`,
  });
  expect(await check('records: {shop.LOW: 2}', 'settings.mjs')).toMatchObject({ code: 0, stderr: '' });
  for (const [push, message] of [
    ['shop.LOW: 9', /^<stdin>:2:3: shop.LOW: .*upside down[^\n]*\n$/],
    ['shop.HIGH: 13', /^<stdin>:2:3: shop.HIGH: That is unlucky/],
    ['shop.SHOP_KEY: short', /^<stdin>:2:3: shop.SHOP_KEY: the schema refuses it/],
  ]) {
    const ended = await check(`records:\n  ${push}`, 'settings.mjs');
    expect(ended).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  }
});

test('schema, describe and defaults read the declarations', async () => {
  const { run } = checkout();
  const schema = JSON.parse((await run('config schema --offline settings.mjs')).stdout);
  expect(schema.definitions['pool.max'].default).toBe(10);
  expect((await run('config describe workers --offline sockctl.yaml')).stdout).toMatch(/default value +: 2\n/);
  expect((await run('config defaults --offline sockctl.yaml')).stdout).toContain('shop.workers: 2\n');
  const { result } = JSON.parse((await run('config render main --offline sockctl.yaml -f json')).stdout);
  expect(result.content).toBe('workers 2;\nport 80;\n');
});

test('a TypeScript module loads where Node can load it', async () => {
  const { run } = checkout({ 'a.mts': 'export default (plane: any) => plane.records.int("a", { default: 1 });' });
  expect(await run('config defaults --offline a.mts')).toMatchObject(
    process.features.typescript
      ? { code: 0, stdout: 'a: 1\n' }
      : { code: 2, stderr: expect.stringContaining('does not load TypeScript') },
  );
});

test.for([
  ['config apply web.liquid', 'needs --dry-run'],
  ['config set a 1', 'has no option --offline'],
  ['config schema --socket a.sock', 'takes no --socket'],
])('%s is a usage error', async ([line, message]) => {
  const ended = await checkout().run(`${line} --offline sockctl.yaml`);
  expect(ended).toMatchObject({ code: 64, stderr: expect.stringContaining(message) });
});

test('a signal leaves no folder behind', async () => {
  const waiting = 'export default () => new Promise(() => { console.log("waiting"); setInterval(() => {}, 1000); })';
  const { folder, options } = checkout({ 'settings.mjs': waiting });
  const { output, stop } = start([process.execPath, BIN, 'config', 'schema', '--offline', 'settings.mjs'], options);
  await expect.poll(() => output.stderr, { timeout: 20_000 }).toContain('waiting');
  expect(fs.readdirSync(folder.at('tmp'))).toHaveLength(1);
  expect((await stop()).code).toBe(143);
  expect(fs.readdirSync(folder.at('tmp'))).toEqual([]);
});
