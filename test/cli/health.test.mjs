import { expect, test } from 'vitest';
import { startPlane } from '../support/plane.mjs';
import { start } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';
import { startService } from '../support/shared.mjs';

const probe = (socket, ...args) =>
  start([process.execPath, BIN, 'server', 'health', ...args], { env: { SOCKCTL_SOCKET: socket } }).ended;

test('it exits 0 or 1, names each check, and masks secrets', async () => {
  const { plane, socket } = await startPlane({}, ({ records }) => {
    records.string('shop.password', { default: 'hunter2-hunter2', secret: true });
  });
  plane.health.check('cache', () => {});
  const remove = plane.health.check('database', () => Promise.reject(new Error('no login with hunter2-hunter2')));
  const sick = await probe(socket);
  expect(sick.code).toBe(1);
  expect(sick.stdout).toMatch(/^cache\tpassed\t\d+ ms\ndatabase\tfailed\t\d+ ms\tno login with /);
  expect(sick.stdout).not.toContain('hunter2');
  remove();
  await plane.drain.start();
  const probes = await Promise.all([probe(socket), probe(socket, '--ready'), probe(`${socket}.none`)]);
  expect(probes.map(({ code }) => code)).toEqual([0, 1, 1]);
});

test('a check that hangs is aborted, and is not called again until it ends', async () => {
  const { plane } = await startPlane();
  const signals = [];
  let end;
  const hang = new Promise((resolve) => {
    end = resolve;
  });
  plane.health.check('hangs', (signal) => signals.push(signal) && hang, { timeoutMs: 100 });
  plane.health.check('false', () => false);
  const outcomes = async () => (await plane.health.run()).checks.map(({ outcome }) => outcome);
  expect([await outcomes(), await outcomes()]).toEqual(Array(2).fill(['timeout', 'failed']));
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
  end();
  await expect.poll(outcomes).toEqual(['passed', 'failed']);
  expect(() => plane.health.check('false', () => {})).toThrow('already');
  expect(() => plane.health.check('other', () => {}, { timeoutMs: 0 })).toThrow('timeoutMs');
});

test('it covers every process, runs verify once, and fails for a stuck follower or leader', async () => {
  const folder = tempFolder();
  const managedFiles = { site: { path: folder.write('site.conf', ''), verify: ['test', '-e', folder.at('up')] } };
  const declare = ({ plane }) => plane.health.check('own', () => true);
  const { socket, call, processes } = await startService(2, { managedFiles, declare }, folder);
  const [leader, follower] = processes;
  const rows = async () =>
    (await call('get_server_health')).result.checks.map(({ name, outcome, pid }) => [name, outcome, pid]);
  expect(await rows()).toEqual([
    ['program:site', 'failed', leader.pid],
    ['own', 'passed', leader.pid],
    ['own', 'passed', follower.pid],
  ]);
  folder.write('up', '');
  expect((await probe(socket)).code).toBe(0);
  follower.signal('SIGSTOP');
  expect(await probe(socket)).toMatchObject({ code: 1, stdout: expect.stringContaining(`--pid ${follower.pid}`) });
  leader.signal('SIGSTOP');
  expect(await probe(socket)).toMatchObject({ code: 1, stderr: expect.stringContaining('not responding') });
});

test('a check that blocks the thread for good does not hold up the probe', async () => {
  const declare = ({ plane }) =>
    plane.health.check('blocks', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
  const { socket } = await startService(1, { declare });
  expect(await probe(socket)).toMatchObject({ code: 1, stderr: expect.stringContaining('not responding') });
});
