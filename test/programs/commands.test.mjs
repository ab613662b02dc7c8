import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { run, start, whenServing } from '../support/processes.mjs';
import { BIN, has, IS_ROOT, tempFolder } from '../support/project.mjs';

const NO_KOFFI = `const Module = require('module'), load = Module._load;
  Module._load = (name, ...rest) => { if (name === 'koffi') throw new Error('missing'); return load(name, ...rest); };`;
const WITH_AND_WITHOUT_KOFFI = [
  ['with', ''],
  ['without', NO_KOFFI],
];

function serve(folder, preload, config, before = []) {
  const file = folder.write('sockctl.yaml', JSON.stringify(config));
  const node = [process.execPath, '-r', folder.write('preload.cjs', preload)];
  const socket = folder.at('s.sock');
  return whenServing(start([...before, ...node, BIN, 'serve', '--config', file, '--socket', socket]), socket);
}

function push(folder, files) {
  const file = folder.write('push.yaml', JSON.stringify({ files }));
  return run([process.execPath, BIN, '--socket', folder.at('s.sock'), 'config', 'apply', file]);
}

test.skipIf(!IS_ROOT)('commands run as the user, with its groups and home, and an unknown one is named', async () => {
  const folder = tempFolder();
  const apply = ['sh', '-c', 'echo "$(id) $HOME"; exit 1'];
  const file = (name, user) => ({ path: folder.at(name), user, apply });
  const { plane } = await startPlane({ folder, managedFiles: { a: file('a', 'daemon'), b: file('b', 'no-such') } });
  const expected = execFileSync('sh', ['-c', 'echo "$(id daemon)" ~daemon'], { encoding: 'utf8' }).trim();
  await expect(plane.config.commit({ files: { a: 'x' } })).rejects.toThrow(`sh exited with 1: ${expected}`);
  await expect(plane.config.commit({ files: { b: 'x' } })).rejects.toThrow('There is no user no-such');
});

test.skipIf(!IS_ROOT).each(WITH_AND_WITHOUT_KOFFI)(
  "%s koffi, another user's check reads of the copy what it can read of the folder",
  async (_, preload) => {
    const folder = tempFolder();
    fs.chmodSync(folder.root, 0o755);
    const modes = { open: 0o644, closed: 0o600, own: 0o600, other: 0o600, 'shut/in': 0o644, '../keys/key': 0o644 };
    for (const [name, mode] of Object.entries(modes)) fs.chmodSync(folder.write(`etc/${name}`, 'old '), mode);
    for (const name of ['etc/shut', 'keys']) fs.chmodSync(folder.at(name), 0o700);
    fs.symlinkSync('../keys/key', folder.at('etc/key'));
    execFileSync('chown', ['daemon', folder.at('etc/own'), folder.at('etc/other')]);
    const pushed = ['open', 'closed', 'own', 'key'];
    const check = ['sh', '-c', 'cd {dir} && cat open closed own other shut/in key 2>/dev/null'];
    await serve(folder, preload, {
      programs: { p: { dir: 'etc', user: 'daemon', check } },
      managed_files: Object.fromEntries(pushed.map((name) => [name, { program: 'p', path: `etc/${name}` }])),
    });
    const { stderr } = await push(folder, Object.fromEntries(pushed.map((name) => [name, `${name} `])));
    expect(stderr).toContain('exited with 1: open own old [');
  },
);

test("a file's check with no {file} sees the new content in place, and its refusal brings the old back", async () => {
  const folder = tempFolder();
  const path = folder.write('x.conf', 'listen');
  const { plane } = await startPlane({ folder, managedFiles: { x: { path, check: ['grep', '-q', 'listen', path] } } });
  await expect(plane.config.commit({ files: { x: 'lisen' } })).rejects.toThrow('check failed');
  expect(fs.readFileSync(path, 'utf8')).toBe('listen');
});

const LISTEN_FOR_READY = `import socket, sys
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
s.bind(sys.argv[1])
print(s.recv(4096).decode())`;

test.skipIf(!has('systemd-notify')).each(WITH_AND_WITHOUT_KOFFI)(
  "%s koffi, the daemon says that it is ready, and a command has neither its descriptors nor systemd's variables",
  async (_, preload) => {
    const folder = tempFolder();
    const told = run(['python3', '-c', LISTEN_FOR_READY, folder.at('notify')]);
    await expect.poll(() => folder.exists('notify'), { timeout: 20_000 }).toBe(true);
    const apply = ['sh', '-c', 'ls -l /proc/self/fd/ > seen; env >> seen'];
    const env = ['env', `NOTIFY_SOCKET=${folder.at('notify')}`, 'LISTEN_FDS=1', 'LISTEN_ADDRESS=kept'];
    const locked = ['bash', '-c', 'exec "$@" 200> "$0"', folder.at('start.lock')];
    await serve(folder, preload, { managed_files: { x: { path: 'x', apply } } }, [...env, ...locked]);
    expect((await told).stdout).toContain('READY=1');
    await push(folder, { x: 'one' });
    const seen = fs.readFileSync(folder.at('seen'), 'utf8');
    expect(seen).toContain('LISTEN_ADDRESS=kept');
    expect(seen).not.toMatch(/start\.lock|NOTIFY_SOCKET|LISTEN_FDS/);
  },
);
