import { expect, test } from 'vitest';
import { cli, startDaemon } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';

const PUSH = '# tuning\nrecords:\n  motto: naïve\n  open: FALSE\n';
const DIFF = '- shop.motto: fresh\n+ shop.motto: "naïve"\n- shop.open: true\n+ shop.open: false\n';

test('a file gives the same diff however it was saved', async () => {
  const daemon = await startDaemon();
  for (const saved of [
    PUSH,
    `\ufeff${PUSH.replaceAll('\n', '\r\n')}`,
    Buffer.from(`\ufeff${PUSH}`, 'utf16le'),
    Buffer.from(`\ufeff${PUSH}`, 'utf16le').swap16(),
    '{\n\t"records": {"motto": "naïve", "open": "No"}\n}',
    `records: {shop.motto: earlier}\n---\n${PUSH}---\n`,
  ]) {
    const { stdout } = await daemon.cli(['config', 'apply', '--dry-run', daemon.folder.write('push.yaml', saved)]);
    expect(stdout).toBe(`${DIFF}Dry run: 2 changes to version 0, not applied.\n`);
  }
});

test('a mistake is named with its place, and nothing changes', async () => {
  const daemon = await startDaemon();
  for (const [saved, message] of [
    [
      'records:\n  motto: ok\n  pool:\n    size: 0\n  opne: 1\n',
      /^push\.yaml:4:5: shop\.pool\.size.*\npush\.yaml:5:3: .*shop\.open\?/,
    ],
    ['records:\n  pool:\n    size:\u00a05\n', /push\.yaml:2:3: pool: .*a group.*plain spaces/],
    ['recrods: {}\n', /push\.yaml:1:1: .*Did you mean records\?/],
    ['records:\n\tmotto: a\n', /push\.yaml:2:\d+: .*tab/],
    [Buffer.from(PUSH, 'latin1'), /push\.yaml:3:12: .*UTF-8/],
    ['', /is empty/],
    ['records:\n', /is empty/],
  ]) {
    daemon.folder.write('push.yaml', saved);
    expect(await daemon.cli(['config', 'apply', '--replace', 'push.yaml'])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
  }
  expect((await daemon.cli(['config', 'history'])).stdout).toBe('');
});

test('apply, confirm, export and rollback', async () => {
  const daemon = await startDaemon({ managed_files: { list: { path: 'list.conf' } } });
  const apply = (stdin, ...flags) => daemon.cli(['config', 'apply', '-', ...flags], { stdin });
  const pushed = await apply(
    `${PUSH}  api_key: "no"\nfiles:\n  list: |\n    a\n`,
    '--confirm-within',
    '5m',
    '-m',
    'first',
  );
  expect(pushed.stdout).toMatch(/\+ file:list: a\nVersion 1: 4 changes\.\nRun "sockctl config confirm"/);
  await daemon.cli(['config', 'confirm']);
  const { stdout: exported } = await daemon.cli(['config', 'export', '--files']);
  expect((await apply(exported, '--replace', '--if-version', '1')).stdout).toBe(
    'No changes. The version is still 1.\n',
  );
  await daemon.cli(['config', 'rollback']);
  expect((await daemon.cli(['config', 'history'])).stdout).toMatch(/^2\t.*rollback to version 0.*\n1\t.*\tfirst\t/);
  expect(daemon.folder.exists('list.conf')).toBe(false);
});

test('reload takes inline data, and status tells its outcome later', async () => {
  const daemon = await startDaemon();
  expect(await daemon.cli(['config', 'reload', '-m', '-t', 'good', '-d', 'records: {motto: inline}'])).toMatchObject({
    code: 0,
  });
  expect(await daemon.cli(['config', 'reload', '-t', 'bad', '-d', 'records: {open: 7}'])).toMatchObject({ code: 2 });
  expect(await daemon.cli(['config', 'status', '-t', 'good'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('shop.motto changed'),
  });
  expect(await daemon.cli(['config', 'status'])).toMatchObject({
    code: 2,
    stdout: expect.stringContaining('true or false'),
  });
});

test('--cold edits a records file and keeps its comments', async () => {
  const folder = tempFolder();
  const file = folder.write('records.yaml', '# top\r\nrecords:\r\n  diags:\r\n    tags: "http" # why\r\n    on: 0\r\n');
  const cold = (...args) => cli(['config', ...args, '--cold', file]);
  await cold('set', 'proxy.config.diags.tags', 'a: b', '--update');
  await cold('set', 'proxy.config.diags.on', '1');
  expect(folder.read('records.yaml')).toBe(
    '# top\r\nrecords:\r\n  diags:\r\n    tags: "a: b" # why\r\n    on: 0\r\n---\r\nrecords:\r\n  diags:\r\n    "on": 1\r\n',
  );
  expect((await cold('get', 'proxy.config.diags.on')).stdout).toBe('proxy.config.diags.on: 1\n');
});
