import fs from 'node:fs';
import { expect, test } from 'vitest';
import { run, startDaemon } from '../support/processes.mjs';
import { BIN, has, tempFolder } from '../support/project.mjs';

const BINARY = Buffer.from([0, 255, 10, 200]);

/** A daemon with a rendered file, a pushed one and a secret one. */
async function setUp(more) {
  const folder = tempFolder();
  folder.write('site.liquid', 'top\nmotto {{ records["shop.motto"] }}\n');
  const managed_files = {
    site: { path: 'site.conf', template: 'site.liquid', check: ['true'] },
    list: { path: 'list.conf' },
    key: { path: 'site.key', secret: true },
    ...more,
  };
  const daemon = await startDaemon({ managed_files }, { folder });
  const config = (line, options) => daemon.cli(['config', ...line.split(' ')], options);
  const push = (stdin, flags = '') => config(`apply - ${flags}`.trim(), { stdin });
  const path = fs.realpathSync(folder.at('site.conf'));
  const unified = (from, to, [old, next] = ['before', 'after']) =>
    `--- ${path}\t${old}\n+++ ${path}\t${next}\n@@ -1,2 +1,2 @@\n top\n-motto ${from}\n+motto ${to}\n`;
  return { ...daemon, config, push, unified };
}

const record = (from, to) => `- shop.motto: ${from}\n+ shop.motto: ${to}\n`;
const labelled = (from, to) =>
  `${record(from, to)}@@ -1,2 +1,2 @@\n  file:site: top\n- file:site: motto ${from}\n+ file:site: motto ${to}\n`;

test('in a pipe, apply, history and rollback label each line of a file', async () => {
  const { config, push } = await setUp();
  expect(await push('records: {motto: new}')).toEqual({
    code: 0,
    stdout: `${labelled('fresh', 'new')}Version 1: 1 change.\n`,
    stderr: '',
  });
  expect((await config('history 1')).stdout.replace(/^1\t.*\n/, '')).toBe(labelled('fresh', 'new'));
  expect(await config('rollback --if-version 7')).toMatchObject({ code: 2, stdout: '' });
  expect((await config('rollback --if-version 1')).stdout).toBe(`${labelled('new', 'fresh')}Version 2: 1 change.\n`);
});

test('in a pipe, set and reload keep their output, and put the diff of a file on stderr', async () => {
  const { config, unified, folder } = await setUp();
  expect(await config('set shop.pool.size 11')).toEqual({ code: 0, stdout: 'Set shop.pool.size\n', stderr: '' });
  expect(await config('set shop.motto new')).toEqual({
    code: 0,
    stdout: 'Set shop.motto\n',
    stderr: record('fresh', 'new') + unified('fresh', 'new'),
  });
  expect(await config('reset shop.motto')).toMatchObject({
    stdout: 'Reset shop.motto\n',
    stderr: record('new', 'fresh') + unified('new', 'fresh'),
  });
  expect((await config('set shop.motto json -f json')).stdout).not.toContain('commit');
  folder.write('site.liquid', 'top\nmotto fixed\n');
  expect(await config('reload -t one')).toEqual({
    code: 0,
    stdout: 'Reloaded [one]\n',
    stderr: expect.stringContaining(unified('json', 'fixed')),
  });
});

test('set takes a dry run, a comment and --exit-code', async () => {
  const { config, values } = await setUp();
  expect(await config('set shop.motto new --dry-run --exit-code')).toMatchObject({
    code: 1,
    stdout: `${labelled('fresh', 'new')}Dry run: 1 change to version 0, not applied.\n`,
  });
  expect(await config('set shop.motto new --dry-run --cold x')).toMatchObject({ code: 64 });
  expect((await values())['shop.motto']).toBe('fresh');
  expect(await config('set shop.port 81 -m why --exit-code')).toEqual({
    code: 1,
    stdout: 'Set shop.port, restart required\n',
    stderr: '',
  });
  expect(await config('set shop.port 81 --exit-code')).toMatchObject({ code: 0 });
  expect((await config('history')).stdout).toMatch(/^1\t.*\twhy\t/);
});

test('render and drift show a hand edit, and a push that restores it counts as a change', async () => {
  const { config, push, unified, folder } = await setUp();
  await push('files: {list: "a\\n"}');
  expect(await config('drift')).toEqual({ code: 0, stdout: '', stderr: '' });
  folder.write('site.conf', 'top\nmotto edited\n');
  expect((await config('render site')).stdout).toBe('top\nmotto fresh\n');
  expect(await config('drift')).toMatchObject({ code: 1, stdout: unified('fresh', 'edited', ['expected', 'on disk']) });
  folder.write('list.conf', 'b\n');
  expect(await push('files: {list: "a\\n"}', '--exit-code')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/\+ file:list: a\n.*The version is still 1\.\nRestored on disk: .*list/s),
  });
  expect(await push('files: {list: "a\\n"}', '--exit-code')).toMatchObject({ code: 0 });
});

test('confirm with a version keeps only that push', async () => {
  const { config, push } = await setUp();
  expect((await push('records: {motto: new}', '--confirm-within 5m')).stdout).toContain('"sockctl config confirm 1"');
  expect(await config('confirm 2')).toMatchObject({ code: 2 });
  expect(await config('confirm 1')).toMatchObject({ code: 0, stdout: 'Confirmed.\n' });
});

test('--no-apply writes a file and does not run its command', async () => {
  const { push, folder } = await setUp({ list: { path: 'list.conf', apply: ['false'] } });
  expect(await push('files: {list: a}', '--no-apply')).toMatchObject({ code: 0 });
  expect(folder.read('list.conf')).toBe('a');
});

test('content comes from a path or base64, survives an export, and is removed by null', async () => {
  const { config, push, folder, socket } = await setUp();
  fs.mkdirSync(folder.at('deploy'));
  folder.write('deploy/blob', BINARY);
  folder.write('deploy/key.pem', '\ufeffvery-private\r\n');
  folder.write('deploy/push.yaml', 'files:\n  list: {from: blob}\n  key: {from: key.pem}\n');
  const shown = [await config('apply deploy/push.yaml'), await config('history 1'), await config('render key')];
  expect(shown.map(({ code }) => code)).toEqual([0, 0, 2]);
  expect(JSON.stringify(shown)).not.toContain('very-private');
  expect(folder.read('site.key')).toBe('\ufeffvery-private\r\n');
  await run(['sh', '-c', '"$@" config render list >copy', 'sh', process.execPath, BIN, '--socket', socket], {
    cwd: folder.root,
  });
  expect(fs.readFileSync(folder.at('copy'))).toEqual(BINARY);
  const exported = (await config('export --files')).stdout;
  for (const same of [exported, 'files: {list: {from: deploy/blob}}', 'files: {list: {base64: "AP8K\n  yA=="}}']) {
    expect(await push(same, '--exit-code'), same).toMatchObject({ code: 0 });
  }
  await push('files: {list: 4242, key: 1.10}');
  expect([folder.read('list.conf'), folder.read('site.key')]).toEqual(['4242', '1.10']);
  await push('files: {list: ~, key: null}');
  expect([folder.exists('list.conf'), folder.exists('site.key')]).toEqual([false, false]);
  expect(await config('render list')).toMatchObject({ code: 2, stdout: '' });
});

test('every mistake under files: has its place, and nothing changes', async () => {
  const { config, push } = await setUp({ motto: { path: 'motto.conf', template: 'site.liquid', check: ['true'] } });
  const entries = [
    '[x]',
    '{form: x}',
    '{from: missing}',
    '{base64: "no!"}',
    '',
    '{}',
    '{from: x, base64: y}',
    '{from: }',
  ];
  const { code, stderr } = await push(`files:\n${entries.map((entry, at) => `  f${at}: ${entry}\n`).join('')}`);
  expect(code).toBe(2);
  expect(stderr.trimEnd().split('\n')).toEqual(
    [
      /^<stdin>:2:3: f0: a list/,
      /^<stdin>:3:8: f1: .*Did you mean from\?/,
      /^<stdin>:4:8: f2: cannot read .*missing/,
      /^<stdin>:5:8: f3: this is not base64/,
      /^<stdin>:6:3: f4: it has no value/,
      /^<stdin>:7:3: f5: an empty map/,
      /^<stdin>:8:17: f6: .*not both/,
      /^<stdin>:9:8: f7: from needs a path/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  for (const [text, message] of [
    ['files: [list]', /^<stdin>:1:1: files must be a map/],
    ['files:\n  lst: a\n', /^<stdin>:2:3: lst: .*Did you mean list\?/],
    ['records:\n  list: 1\nfiles:\n  list: a\n', /^<stdin>:2:3: list: there is no such record/],
    ['records:\n  open: true\nfiles:\n  open: a\n', /^<stdin>:4:3: open: there is no such managed file/],
    ['records:\n  motto: a\nfiles:\n  motto: a\n', /^<stdin>:4:3: motto: .*template/],
    ['records:\n  shop.open: 7\nfiles:\n  shop.open: a\n', /^<stdin>:2:3: shop.open: the value.*\n<stdin>:4:3: /],
  ]) {
    expect(await push(text), text).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  }
  expect((await config('history')).stdout).toBe('');
});

test.skipIf(!has('script'))('a terminal gets a coloured unified diff, with control characters spelt out', async () => {
  const { folder, socket } = await setUp();
  folder.write('push.yaml', 'files: {list: "a\\e[2J\\n"}');
  const onTerminal = async (line) => {
    const env = { TERM: 'xterm', SOCKCTL_SOCKET: socket, BIN };
    return (await run(['script', '-qec', `"$BIN" config ${line}`, '/dev/null'], { env, cwd: folder.root })).stdout;
  };
  const pushed = await onTerminal('apply push.yaml');
  expect(pushed).toContain('list.conf\tafter\x1b[0m\r\n\x1b[36m@@ ');
  expect(pushed).toContain('\x1b[32m+a\\u001b[2J\x1b[0m\r\n');
  expect(await onTerminal('set shop.motto new')).toContain('\x1b[32m+motto new\x1b[0m\r\nSet shop.motto');
});

test.skipIf(!has('script'))('an export names the secret files that it cannot restore', async () => {
  const { push, socket } = await setUp();
  await push('files: {key: hidden, list: plain}');
  const env = { TERM: 'dumb', SOCKCTL_SOCKET: socket, BIN };
  const { stdout } = await run(['script', '-qec', '"$BIN" config export --files', '/dev/null'], { env });
  expect(stdout).toMatch(/cannot restore them: (.*, )?key\r\n$/);
});
