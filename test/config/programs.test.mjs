import fs from 'node:fs';
import { expect, test } from 'vitest';
import { shopRecords, startPlane } from '../support/plane.mjs';
import { cli, writeConfig } from '../support/processes.mjs';
import { IS_ROOT, sockctl, tempFolder } from '../support/project.mjs';
import { codesOf, detailOf } from '../support/wire.mjs';

const sh = (script, ...args) => ['sh', '-c', script, ...args];
const treeOf = (folder) => fs.readdirSync(folder.root, { recursive: true }).sort();

/** A program with a certificate and a secret key in conf/. */
async function withPair(program, { folder = tempFolder(), key, ...options } = {}) {
  const server = await startPlane(
    {
      folder,
      stateDir: folder.at('state'),
      programs: { web: { dir: folder.at('conf'), cwd: folder.root, ...program } },
      managedFiles: {
        crt: { program: 'web', path: folder.at('conf/site.crt') },
        key: { program: 'web', path: folder.at('conf/site.key'), secret: true, ...key },
      },
      ...options,
    },
    shopRecords,
  );
  return { ...server, push: (files, more) => server.call('admin_config_apply', { files, ...more }) };
}

function withTemplate(folder, template, declare = shopRecords, file = {}) {
  if (template) folder.write('site.liquid', template);
  const site = { path: folder.at('site.conf'), template: folder.at('site.liquid'), cwd: folder.root, ...file };
  return startPlane({ folder, stateDir: folder.at('state'), managedFiles: { site } }, declare);
}

test('the check sees the whole staged set beside the unmanaged files, and the program is told once', async () => {
  const folder = tempFolder();
  folder.write('conf/other', 'unmanaged ');
  const check = sh('cat "$0/other" "$0/site.crt" "$0/site.key" >> seen; test ! -e conf/site.crt', '{dir}');
  const { push } = await withPair({ check, apply: sh('cat conf/site.* >> loaded') }, { folder });
  expect((await push({ crt: 'a', key: 'b' })).result.version).toBe(1);
  expect([folder.read('seen'), folder.read('loaded')]).toEqual(['unmanaged ab', 'ab']);
});

test('a check without {dir} runs on the files in place before any hook, and a dry run says that it could not', async () => {
  const { push, folder, motto } = await withPair({ check: sh('! grep bad conf/site.crt'), apply: ['touch', 'told'] });
  const seen = [];
  motto.onChange((value) => seen.push(value));
  expect((await push({ crt: 'bad' }, { dry_run: true })).result.notes).toEqual([
    expect.stringContaining('could not run'),
  ]);
  expect(detailOf(await push({ crt: 'bad' }, { records: { motto: 'new' } }))).toMatch(/^web: check failed/);
  expect([seen, motto.value, folder.exists('told'), folder.exists('conf')]).toEqual([[], 'fresh', false, false]);
});

test.each([
  ['crt DIR/site.key;', 1],
  ['crt-base "DIR"', 1],
  ['include DIR/*.key', 1],
  ['crt site.key', 0],
  ['# crt DIR/site.key', 0],
  ['errorfile DIR/errors/400.http DIR/site DIR-old', 0],
])('a change to a file that a check of {dir} reaches by %j has %i notes', async (line, count) => {
  const { push, folder } = await withPair({ check: ['ls', '{dir}'] });
  expect((await push({ crt: line.replaceAll('DIR', folder.at('conf')) })).result.notes).toBeUndefined();
  const { notes = [] } = (await push({ key: 'k' }, { dry_run: true })).result;
  expect(notes).toEqual(Array(count).fill(expect.stringMatching(/^web: .* the old key, since crt has an absolute/)));
});

test('verify is tried until it passes, and its failure undoes the change', async () => {
  const apply = sh('rm -f up; grep -q good conf/site.crt || exit 0; (sleep 0.2; touch up) &');
  const { push, folder, plane } = await withPair({ apply, verify: ['ls', 'up'], timeoutMs: 1500 });
  expect((await push({ crt: 'good' })).result.version).toBe(1);
  expect(detailOf(await push({ crt: 'bad' }))).toMatch(/^web: verify failed: it did not pass.*ls exited with 2[^\n]*$/);
  expect([folder.read('conf/site.crt'), folder.exists('up'), plane.config.status().problems]).toEqual([
    'good',
    true,
    [],
  ]);
});

test.each([{ check: sh('exit 1', '{dir}') }, { apply: ['false'] }])(
  '%j leaves nothing behind, and no problem',
  async (program) => {
    const folder = tempFolder();
    folder.write('conf/site.crt', 'by hand');
    const { push, plane } = await withPair(program, { folder });
    const before = treeOf(folder);
    await push({ crt: 'a', key: 'b' }, { dry_run: true });
    expect(detailOf(await push({ crt: 'a', key: 'b' }))).not.toContain('Undoing');
    expect([treeOf(folder), folder.read('conf/site.crt'), plane.config.status().problems]).toEqual([
      before,
      'by hand',
      [],
    ]);
  },
);

test('a file can be binary or removed, outlasts a restart so, and rolls back', async () => {
  const bytes = Buffer.from([0, 255, 254, 10]);
  const first = await withPair({});
  const { folder } = first;
  expect((await first.push({ crt: { base64: bytes.toString('base64') } })).result.files[0].note).toContain('binary');
  await first.push({ crt: null });
  expect(folder.exists('conf/site.crt')).toBe(false);
  await first.plane.close();
  const second = await withPair({}, { folder });
  await second.plane.config.rollback();
  expect(fs.readFileSync(folder.at('conf/site.crt'))).toEqual(bytes);
  expect((await second.call('admin_config_get_files')).result.files).toEqual({ crt: { base64: 'AP/+Cg==' } });
  for (const crt of [{ base64: 'a' }, { base64: '!!!!' }, { from: '/etc/hostname' }, {}]) {
    expect(codesOf(await second.push({ crt }))).toEqual([2004]);
  }
});

test("a secret file's content, old or new, shows nowhere", async () => {
  const folder = tempFolder();
  folder.write('conf/site.key', 'password hidden-first\n');
  const check = sh(
    'grep -q bad "$0/site.key" || exit 0; cat conf/site.key; cut -d" " -f2 "$0/site.key"; exit 1',
    '{dir}',
  );
  const { push, call, log } = await withPair({ check }, { folder });
  const replies = [];
  for (const word of ['hidden-bad', 'hidden-second', 'hidden-bad'])
    replies.push(await push({ key: `password ${word}\n` }));
  folder.write('conf/site.key', 'hidden-edited');
  for (const method of ['history', 'get_files', 'drift']) replies.push(await call(`admin_config_${method}`));
  replies.push(await call('admin_config_diff', { from: 0 }), await call('admin_config_render', { name: 'key' }));
  expect(detailOf(replies[0])).toContain('********\n********');
  expect(JSON.stringify([replies, log])).not.toMatch(/hidden|sha256/);
  expect((await push(replies[4].result.files)).result.changes).toEqual([]);
});

test('a declared mode and owner are given, shown as drift when lost, and put right', async () => {
  const owner = IS_ROOT ? 61001 : process.getuid();
  const { push, folder, plane } = await withPair({}, { key: { mode: '0640', owner } });
  await push({ key: 'k' });
  expect([folder.mode('conf/site.key'), fs.statSync(folder.at('conf/site.key')).uid]).toEqual([0o640, owner]);
  fs.chmodSync(folder.at('conf/site.key'), 0o644);
  expect(await plane.config.drift()).toMatchObject([{ name: 'key', note: 'Its mode is 0644 and should be 0640.' }]);
  await plane.config.reload();
  expect([folder.mode('conf/site.key'), await plane.config.drift()]).toEqual([0o640, []]);
});

test('with no_apply the files are written, and the next reload tells the program', async () => {
  const { push, folder, plane } = await withPair({ apply: ['touch', 'told'] });
  expect((await push({ crt: 'a' }, { no_apply: true })).result.notes).toHaveLength(1);
  expect([folder.read('conf/site.crt'), folder.exists('told')]).toEqual(['a', false]);
  await plane.config.reload();
  expect(folder.exists('told')).toBe(true);
});

test('content that we did not write is copied first, and of many copies the first stays', async () => {
  const folder = tempFolder();
  folder.write('site.conf', 'original');
  const { plane, log, apply } = await withTemplate(folder, '{{ records["shop.pool.size"] }}');
  expect(log.map(({ message }) => message).join()).toContain(folder.at('state/backups/site.1'));
  await apply({ 'pool.size': 1 });
  expect([fs.readdirSync(folder.at('state/backups')), folder.mode('state/backups/site.1')]).toEqual([
    ['site.1'],
    0o600,
  ]);
  for (let edit = 2; edit <= 14; edit++) {
    folder.write('site.conf', `edit ${edit}`);
    await plane.config.reload();
  }
  const kept = fs.readdirSync(folder.at('state/backups')).map((name) => folder.read(`state/backups/${name}`));
  expect(kept.sort()).toEqual(['original', ...[6, 7, 8, 9, 10, 11, 12, 13, 14].map((edit) => `edit ${edit}`)].sort());
});

test('a changed template is a version, and its rollback outlasts a restart', async () => {
  const folder = tempFolder();
  const first = await withTemplate(folder, 'a\none\n');
  folder.write('site.liquid', 'a\ntwo\n');
  const diff = '@@ -1,2 +1,2 @@\n a\n-one\n+two\n';
  expect(await first.plane.config.reload()).toMatchObject({ version: 1, files: [{ name: 'site', diff }] });
  expect(first.plane.config.diff(0, 1).files).toMatchObject([{ diff }]);
  await first.plane.config.rollback();
  await first.plane.close();
  const second = await withTemplate(folder);
  expect([folder.read('site.conf'), second.plane.config.status().version]).toEqual(['a\none\n', 2]);
  await second.plane.close();
  const third = await withTemplate(folder, 'three');
  expect([folder.read('site.conf'), third.plane.config.status().version]).toEqual(['three', 3]);
});

test("a rendered file's diff shows its lines, but no secret however it is encoded", async () => {
  const template = '{{ records["shop.api_key"] | base64_encode | quote }}\nsize {{ records["shop.pool.size"] }}\n';
  const { apply, plane } = await withTemplate(tempFolder(), template);
  const { result } = await apply({ 'pool.size': 1, api_key: 'second-secret' });
  expect(result.files[0].diff).toContain('-size 10\n+size 1\n');
  const shown = JSON.stringify([result, plane.config.diff(0), await plane.config.render('site')]);
  for (const secret of ['first-secret', 'second-secret']) expect(shown).not.toContain(btoa(secret));
});

test('a long diff is cut short, and says so', async () => {
  const { push } = await withPair({});
  const [{ diff, note }] = (await push({ crt: 'line\n'.repeat(2500) })).result.files;
  expect([diff.split('\n').length <= 2001, note]).toEqual([true, expect.stringContaining('cut short')]);
});

test('a file that needs a stored value which no longer fits is left as it is until that is set', async () => {
  const folder = tempFolder();
  const declare =
    (max) =>
    ({ records }) => {
      records.int('shop.most', { default: 1, max });
      records.int('shop.other', { default: 1 });
    };
  const first = await withTemplate(folder, '{{ records["shop.most"] }} {{ records["shop.other"] }}', declare(99));
  await first.apply({ most: 50 });
  await first.plane.close();
  const { apply, plane } = await withTemplate(folder, undefined, declare(10));
  await plane.config.reload({ force: true });
  expect(detailOf(await apply({ other: 2 }))).toMatch(/left as it is.*shop\.most/);
  expect([folder.read('site.conf'), plane.config.status().problems.length]).toEqual(['50 1', 2]);
  await apply({}, { reset: ['most'] });
  expect([folder.read('site.conf'), plane.config.status().problems]).toEqual(['1 1', []]);
});

test('serve --check runs the checks only when asked, and changes nothing', async () => {
  const folder = tempFolder();
  folder.write('site.liquid', 'size {{ records["shop.pool.size"] }}');
  const config = writeConfig(folder, {
    programs: { web: { dir: 'conf', check: sh('cat "$0/site.conf"; exit 1', '{dir}') } },
    managed_files: { site: { program: 'web', path: 'conf/site.conf', template: 'site.liquid' } },
  });
  const check = (...more) => cli(['serve', '--check', '--config', config, ...more]);
  expect(await check()).toMatchObject({ code: 0, stderr: expect.stringContaining('were not run') });
  expect(await check('--run-checks')).toMatchObject({ code: 2, stderr: expect.stringContaining('size 10') });
  expect(treeOf(folder)).toEqual(['site.liquid', 'sockctl.yaml']);
});

test('serve --check --run-checks says when a check did not see the new files', async () => {
  const folder = tempFolder();
  folder.write('site.liquid', 'new');
  const config = writeConfig(folder, {
    programs: { web: { check: ['true'] } },
    managed_files: { site: { program: 'web', path: 'site.conf', template: 'site.liquid' } },
  });
  const check = () => cli(['serve', '--check', '--run-checks', '--config', config]);
  expect(await check()).toMatchObject({ code: 0, stderr: expect.stringMatching(/did not check the new files.*\n$/) });
  folder.write('site.conf', 'new');
  expect(await check()).toMatchObject({ code: 0, stderr: '' });
});

test.each([
  [{ check: ['t', '{dir}'] }, {}, 'needs a dir'],
  [{ dir: 'elsewhere', check: ['t', '{dir}'] }, {}, 'outside its dir'],
  [{ apply: ['t', '{file}'] }, {}, 'in place of {file}'],
  [{ timeoutMs: 2 ** 31 }, {}, 'timeoutMs must be'],
  [{}, { program: 'wbe' }, 'Did you mean web?'],
  [{}, { apply: ['t'] }, 'goes on that program'],
  [{}, { mode: 640 }, 'octal'],
])('the program %j with the file %j is refused', (web, file, message) => {
  const managedFiles = { site: { program: 'web', path: 'site.conf', ...file } };
  expect(() => sockctl.createControlPlane({ programs: { web }, managedFiles })).toThrow(message);
});

test('the longest time limits work together', async () => {
  const longest = 2 ** 31 - 1;
  const { push } = await withPair(
    { apply: ['sleep', '0.05'], timeoutMs: longest },
    { limits: { handlerTimeoutMs: longest } },
  );
  expect((await push({ crt: 'a' })).result.version).toBe(1);
});
