import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { has, IS_ROOT, load, tempFolder } from '../support/project.mjs';

const MODULE = load.resolve('./dist/src/system/staged-file.js');
const { StagedFile, removeThrough, sweepStaged } = load(MODULE);
const NO_KOFFI = `const Module = require('module'), load = Module._load;
  Module._load = (name, ...rest) => { if (name === 'koffi') throw new Error('missing'); return load(name, ...rest); };`;
const AS_NOBODY = `require(${JSON.stringify(MODULE.replace('staged-file', 'libc'))}).libc();
  process.setgid(61001); process.setuid(61001);`;

const replace = async (...args) => (await StagedFile.write(...args)).install();
const output = (program, ...args) => execFileSync(program, args, { encoding: 'utf8' });
const accessOf = (file) => output('getfacl', '-pn', file) + output('getfattr', '--absolute-names', '-dm-', file);

/** Replaces the file from a process of its own, and gives the error's code and message, if any. */
function replaceElsewhere(prelude, file, access = {}, launcher = []) {
  const script = `const { StagedFile } = require(${JSON.stringify(MODULE)}); ${prelude}
    StagedFile.write(process.argv[1], 'new', 0o644, ${JSON.stringify(access)})
      .then((staged) => staged.install().finally(() => staged.discard()))
      .catch((error) => console.log(error.code, error.message));`;
  return output(...launcher, process.execPath, '-e', script, file);
}

function folderWithAcl(skip) {
  const folder = tempFolder();
  const file = folder.write('a.conf', 'old');
  fs.chmodSync(file, 0o600);
  skip(spawnSync('setfacl', ['-m', 'u:61001:r', file]).status !== 0, 'needs ACLs');
  skip(spawnSync('setfattr', ['-n', 'user.note', '-v', 'kept', file]).status !== 0, 'needs extended attributes');
  return { folder, file };
}

describe.for([
  ['with koffi', ''],
  ['without koffi', NO_KOFFI],
])('%s', ([, prelude]) => {
  test('the owner, mode, ACL and extended attributes are kept', ({ skip }) => {
    const { folder, file } = folderWithAcl(skip);
    if (IS_ROOT) fs.chownSync(file, 61002, 61003);
    const before = accessOf(file);
    expect([replaceElsewhere(prelude, file), folder.read('a.conf'), accessOf(file)]).toEqual(['', 'new', before]);
  });

  test("the folder's default ACL is not picked up", ({ skip }) => {
    const { folder } = folderWithAcl(skip);
    const file = folder.write('plain.conf', 'old');
    output('setfacl', '-dm', 'u:61001:rw', folder.root);
    const before = accessOf(file);
    expect([replaceElsewhere(prelude, file), accessOf(file)]).toEqual(['', before]);
  });

  test('a given mode wins over the present one', () => {
    const folder = tempFolder();
    expect([replaceElsewhere(prelude, folder.write('a', 'old'), { mode: 0o400 }), folder.mode('a')]).toEqual([
      '',
      0o400,
    ]);
  });
});

test('a narrower mode masks the ACL, and without koffi is refused', async ({ skip }) => {
  const { folder, file } = folderWithAcl(skip);
  expect(replaceElsewhere(NO_KOFFI, file, { mode: 0o600 })).toContain('needs the koffi package');
  expect([fs.readdirSync(folder.root), folder.read('a.conf')]).toEqual([['a.conf'], 'old']);
  await replace(file, 'new', 0o644, { mode: 0o600 });
  expect(accessOf(file)).toMatch(/user:61001:r--\s+#effective:---/);
});

test('links are written and removed through, in a chain and with no target yet', async () => {
  const folder = tempFolder();
  fs.symlinkSync('second', folder.at('first'));
  fs.symlinkSync('far/away/file', folder.at('second'));
  await replace(folder.at('first'), 'new', 0o644);
  expect(folder.read('far/away/file')).toBe('new');
  await removeThrough(folder.at('first'));
  await removeThrough(folder.at('first'));
  expect([fs.readlinkSync(folder.at('first')), folder.exists('far/away/file')]).toEqual(['second', false]);
  fs.symlinkSync('missing/../circle', folder.at('circle'));
  await expect(replace(folder.at('circle'), '', 0o644)).rejects.toMatchObject({ code: 'ELOOP' });
});

test('new files and folders get their modes whatever the umask', () => {
  const folder = tempFolder();
  const prepare = `require(${JSON.stringify(MODULE.replace('staged-file', 'folders'))}).prepareFolder`;
  replaceElsewhere(
    `process.umask(0o077); ${prepare}(${JSON.stringify(folder.at('c/d'))}, 0o755, '');`,
    folder.at('a/b/file'),
  );
  expect(['a', 'a/b', 'a/b/file', 'c', 'c/d'].map(folder.mode)).toEqual([0o755, 0o755, 0o644, 0o755, 0o755]);
});

test('discarding leaves no file and no folder, but spares what was installed', async () => {
  const folder = tempFolder();
  const first = await StagedFile.write(folder.at('a/one'), '', 0o644);
  const second = await StagedFile.write(folder.at(`a/b/${'é'.repeat(125)}.conf`), '', 0o644);
  expect(second.path).toMatch(/\/\.staged-\d+-\d+\.é+\.conf$/);
  await second.discard();
  await first.install();
  await first.discard();
  expect(fs.readdirSync(folder.at('a'))).toEqual(['one']);
  await removeThrough(folder.at('a/one'));
  await first.removeMadeFolders();
  expect(fs.readdirSync(folder.root)).toEqual([]);
});

test('a full disk keeps its code, and a file counts as installed once it is renamed', async () => {
  const folder = tempFolder();
  const full = Object.assign(new Error('full'), { code: 'ENOSPC' });
  onTestFinished(() => vi.restoreAllMocks());
  const staged = await StagedFile.write(folder.at('a'), '', 0o644);
  vi.spyOn(fs.promises, 'rename').mockRejectedValueOnce(full);
  await expect(staged.install()).rejects.toMatchObject({ code: 'ENOSPC' });
  expect(staged.isInstalled).toBe(false);
  vi.spyOn(fs.promises, 'open').mockRejectedValueOnce(full);
  await expect(staged.install()).rejects.toMatchObject({ code: 'ENOSPC' });
  expect(staged.isInstalled).toBe(true);
});

test('what is not a regular file is refused', async () => {
  const folder = tempFolder();
  output('mkfifo', folder.at('fifo'));
  await expect(replace(folder.at('fifo'), '', 0o644)).rejects.toThrow('is a FIFO');
  await expect(removeThrough(folder.root)).rejects.toThrow('is a folder');
});

test.skipIf(!IS_ROOT)('a folder that we cannot write to, or an owner that we cannot keep, is explained', () => {
  const folder = tempFolder();
  const file = folder.write('a', 'old');
  fs.chmodSync(folder.root, 0o755);
  expect(replaceElsewhere(AS_NOBODY, file)).toMatch(/^EACCES .*write access to the folder/);
  fs.chownSync(folder.root, 61001, 61001);
  expect(replaceElsewhere(AS_NOBODY, file)).toMatch(/^EPERM .*must belong to uid 0/);
  expect([fs.readdirSync(folder.root), folder.read('a')]).toEqual([['a'], 'old']);
});

test.skipIf(!IS_ROOT || !has('unshare'))('a bind-mounted file is refused with the cure', ({ skip }) => {
  skip(spawnSync('unshare', ['-m', 'true']).status !== 0, 'needs a mount namespace');
  const file = tempFolder().write('a', 'old');
  const launcher = ['unshare', '-m', 'sh', '-c', 'mount --bind "$0" "$0" && exec "$@"', file];
  expect(replaceElsewhere('', file, {}, launcher)).toMatch(/^EBUSY .*Mount its folder/);
});

test('a sweep removes only what ended processes staged for that file', async () => {
  const folder = tempFolder();
  const dead = spawnSync('true').pid;
  const kept = [`.staged-${process.ppid}-1.a`, `.staged-${dead}-1.b`];
  for (const name of [...kept, '.staged.a', `.staged-${dead}-1.a/file`, `.staged-${process.pid}-1.a`])
    folder.write(name, '');
  const staged = await StagedFile.write(folder.at('a'), '', 0o644);
  await sweepStaged(folder.at('a'));
  await staged.install();
  expect(fs.readdirSync(folder.root).sort()).toEqual([...kept, 'a'].sort());
  await expect(sweepStaged(folder.at('a/under/a/file'))).resolves.toBeUndefined();
});
