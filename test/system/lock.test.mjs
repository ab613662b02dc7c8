import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { run, start } from '../support/processes.mjs';
import { fixture, ROOT, tempFolder } from '../support/project.mjs';
import { call } from '../support/wire.mjs';

const SERVICE = fixture('locking-service.cjs');
const pathsIn = (folder) => ({ SOCKET: folder.at('admin.sock'), STATE: folder.at('state') });
const said = async (env, flags = []) => (await run([process.execPath, ...flags, SERVICE], { env })).stdout.trim();

describe('on a simulated macOS, which has no flock command', () => {
  const MAC = { PLATFORM: 'darwin', PATH: '/nowhere' };

  test.each([
    ['with koffi alone', { NO_COMMANDS: '1' }],
    ['with perl alone', { NO_KOFFI: '1' }],
    ['with O_EXLOCK alone', { NO_KOFFI: '1', NO_COMMANDS: '1', EXLOCK: '1' }],
  ])('the socket and the state work and keep a second process out, %s', async (_, more) => {
    const folder = tempFolder();
    const env = { ...MAC, ...more, ...pathsIn(folder) };
    const first = start([process.execPath, SERVICE], { env: { ...env, STAY: '1' } });
    await expect.poll(() => first.output.stdout).toBe('start 1\n');
    expect((await call(env.SOCKET, 'admin_config_export')).result.records).toEqual({ 'shop.starts': 1 });
    expect(await said(env)).toMatch(/^The socket .* is in use/);
    expect(await said({ ...env, SOCKET: folder.at('other.sock') })).toMatch(/^The state folder .* is in use/);
    expect(await said({ STATE: env.STATE, SOCKET: folder.at('other.sock') })).toMatch(/^The state folder .* is in use/);
    await first.stop('SIGKILL');
    expect(await said(env)).toBe('start 2');
  });

  test('an O_EXLOCK that does nothing does not pass for a lock', async () => {
    expect(await said({ ...MAC, NO_KOFFI: '1', NO_COMMANDS: '1', ...pathsIn(tempFolder()) })).toContain(
      'Taking a lock needs',
    );
  });

  test('a socket may have the longest path, and no longer', async () => {
    const folder = tempFolder();
    const socketOf = (bytes) => `${folder.at('d').padEnd(bytes - 2, 'd')}/s`;
    expect(await said({ ...MAC, SOCKET: socketOf(103) })).toBe('start 1');
    expect(await said({ ...MAC, SOCKET: socketOf(104) })).toContain('the most is 103');
  });
});

describe("under Node's permission model", () => {
  const knows = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
  const MODEL = [knows('--permission') ? '--permission' : '--experimental-permission', '--allow-net'].filter(knows);
  const ALL_FILES = [...MODEL, '--allow-fs-read=*', '--allow-fs-write=*'];
  const CAN_SYNC = "require('fs').promises.open('.').then((it) => it.sync().finally(() => it.close()))";

  test.each(['--allow-addons', '--allow-child-process'])('a state is durable or refused, with %s', async (flag) => {
    const folder = tempFolder();
    const flags = [...ALL_FILES, flag];
    const [first, second] = [await said(pathsIn(folder), flags), await said(pathsIn(folder), flags)];
    if ((await run([process.execPath, ...flags, '-e', CAN_SYNC])).code === 0) {
      expect([first, second]).toEqual(['start 1', 'start 2']);
    } else {
      expect(first).toMatch(/cannot be made durable, since Node .* forbids fsync .* without --permission/);
      expect(fs.readdirSync(folder.at('state'))).toEqual([]);
    }
    expect(await said({ SOCKET: folder.at('admin.sock') }, flags)).toBe('start 1');
  });

  test('with no way to lock, the refusal names the flags', async () => {
    expect(await said(pathsIn(tempFolder()), ALL_FILES)).toMatch(
      /^Cannot lock .*--allow-addons.*--allow-child-process/,
    );
  });

  test('with leave for a few folders only, each refusal names its cure', async () => {
    const [folder, outside] = [tempFolder(), tempFolder()];
    const readable = [ROOT, fs.realpathSync(`${ROOT}/node_modules`), folder.root];
    const flags = [...MODEL, '--allow-child-process', `--allow-fs-write=${folder.root}`];
    flags.push(...readable.map((one) => `--allow-fs-read=${one}`));
    const env = { SOCKET: folder.at('admin.sock') };
    expect(await said(env, flags)).toContain(`add ${folder.root} to trustedFolders`);
    env.TRUSTED = folder.root;
    expect(await said({ ...env, STATE: outside.root }, flags)).toContain(`--allow-fs-read=${outside.root}`);
    expect(await said({ ...env, STATE: folder.at('state') }, flags)).toMatch(/^start 1$|forbids fsync/);
  });
});
