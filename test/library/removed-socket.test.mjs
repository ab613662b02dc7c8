import fs from 'node:fs';
import { expect, test } from 'vitest';
import { MODES, startPlane } from '../support/plane.mjs';
import { startDaemon } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';
import { call, session } from '../support/wire.mjs';

const warns = (log, words) =>
  expect
    .poll(() => log.filter(({ level, message }) => level === 'warn' && message.includes(words)), { timeout: 10_000 })
    .toHaveLength(1);

test.each(MODES)('a socket whose folder was removed is bound and locked again, with thread: $thread', async (mode) => {
  const folder = tempFolder();
  const socket = folder.at('run/admin.sock');
  const { plane, log } = await startPlane({ ...mode, folder, socket });
  const open = await session(socket);
  fs.rmSync(folder.at('run'), { recursive: true });
  await warns(log, 'bound again');
  expect((await call(socket, 'jot')).result).toBe('success');
  expect((await open.call('jot')).result).toBe('success');
  expect(fs.statSync(socket).mode & 0o777).toBe(0o600);
  await expect(startPlane({ folder, socket })).rejects.toThrow('which holds');
  open.socket.destroy();
  await plane.close();
  expect(fs.existsSync(socket)).toBe(false);
  await startPlane({ folder, socket });
});

test('a server that took the path is left alone, until it gives the path up', async () => {
  const { folder, socket, log } = await startPlane();
  for (const name of ['admin.sock', 'admin.lock']) fs.rmSync(folder.at(name));
  const second = await startPlane({ folder }, (plane) => void plane.method('second', {}, () => 2));
  await warns(log, 'cannot be restored');
  expect((await call(socket, 'second')).result).toBe(2);
  await second.plane.close();
  await warns(log, 'bound again');
  expect((await call(socket, 'second')).error.code).toBe(-32601);
});

test('the socket of a server that took the path and was killed is replaced', async () => {
  const folder = tempFolder();
  const first = await startDaemon({}, { folder });
  first.child.kill('SIGSTOP');
  for (const name of ['admin.sock', 'admin.lock']) fs.rmSync(folder.at(name));
  await (await startDaemon({ state_dir: 'other' }, { folder })).stop('SIGKILL');
  first.child.kill('SIGCONT');
  await expect.poll(() => first.output.stderr, { timeout: 10_000 }).toContain('bound again');
  expect((await first.call('jot')).result).toBe('success');
});
