import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createControlPlane } from 'sockctl';
import { createClient } from 'sockctl/client';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { cli, startDaemon } from '../support/processes.mjs';
import { tempFolder } from '../support/project.mjs';
import { startService } from '../support/shared.mjs';

let registry;
beforeEach(() => {
  registry = tempFolder().at('services');
  vi.stubEnv('SOCKCTL_REGISTRY', registry);
});
afterEach(() => void vi.unstubAllEnvs());

const printed = async (...args) => (await cli(args)).stdout;

test('a shared service is listed once, and its processes are found though the leader is stopped or killed', async () => {
  const service = await startService(2, { name: 'shop' });
  const [leader, follower] = service.processes;
  const shop = (...args) => cli(['--service', 'shop', ...args]);
  const pids = [leader.pid, follower.pid].sort((a, b) => a - b);
  expect(await printed('ls')).toBe(`shop\t${pids}\t${service.socket}\n`);
  expect((await shop('server', 'processes')).stdout).toMatch(`${follower.pid}\tfollower\t0\tresponding\tcurrent\n`);
  expect((await shop('--pid', `${follower.pid}`, 'server', 'status')).stdout).toContain('"role": "follower"');
  expect((await shop('--pid', '1', 'server', 'status')).stderr).toContain(`It has: ${pids.join(', ')}.`);
  expect(await printed('--complete', '--service', 'shop', '--pid', '')).toBe(`${pids.join('\n')}\n`);

  leader.signal('SIGSTOP');
  const stuck = await shop('server', 'processes');
  expect(stuck.stdout).toContain(`${leader.pid}\tleader\t-\tnot responding`);
  expect(stuck.stderr).toContain(`The leader, process ${leader.pid}, is not responding`);

  await leader.stop('SIGKILL');
  expect(await printed('ls')).toBe(`shop\t${follower.pid}\t${service.socket}\n`);
  await follower.stop();
  expect(fs.readdirSync(registry)).toEqual([]);
});

test('a name picks a daemon, unless it is misspelt or ambiguous', async () => {
  const { child, socket, folder } = await startDaemon({ name: 'edge' });
  const status = (...args) => cli([...args, 'server', 'status']);
  expect((await status('--service', 'edge', '--pid', `${child.pid}`)).code).toBe(0);
  expect((await status('--service', 'egde')).stderr).toContain('Did you mean edge?');
  expect((await status('--socket', folder.at('none.sock'))).stderr).toContain('running:\n  --service edge\n');
  expect(await printed('--complete', '--service', 'e')).toBe('edge\n');
  await startDaemon({ name: 'edge' });
  expect(await status('--service', 'edge')).toMatchObject({ code: 2, stderr: expect.stringContaining(socket) });
  expect(() => createControlPlane({ name: 'two words' })).toThrow('name must be');
});

test('bad entries and an open folder are ignored, and a service needs no registry', async () => {
  const { socket, folder } = await startDaemon({ name: 'edge' });
  const file = `${registry}/${fs.readdirSync(registry)[0]}`;
  const good = fs.readFileSync(file, 'utf8');
  for (const change of [{ name: '\x1b[2J' }, { pid: -1 }, { socket: 7 }, { format: 2 }, { started: '1' }]) {
    fs.writeFileSync(file, JSON.stringify({ ...JSON.parse(good), ...change }));
    expect(await cli(['ls'])).toEqual({ code: 0, stdout: '', stderr: '' });
  }
  fs.writeFileSync(file, good);
  fs.writeFileSync(`${registry}/cut.service`, '{');
  expect(await printed('ls')).toContain(socket);
  fs.chmodSync(registry, 0o777);
  expect(await printed('ls')).toBe('');
  const unlisted = await startDaemon({}, { env: { SOCKCTL_REGISTRY: folder.at('sockctl.yaml/below') } });
  expect((await unlisted.cli(['server', 'status'])).code).toBe(0);
});

test.each(['SIGTERM', 'SIGKILL'])('calls ride over leaders that end by %s, and no write runs twice', async (signal) => {
  const declare = ({ plane }) => {
    const notes = `${process.argv[2]}/notes`;
    plane.method('note', {}, ({ id }) => process.getBuiltinModule('fs').appendFileSync(notes, `${id}\n`));
  };
  const service = await startService(4, { declare });
  const client = createClient({ socket: service.socket });
  const [made, failures] = [[], { read: [], write: [] }];
  let [next, isDone] = [0, false];
  const write = (id = String(next++)) => client.call('note', { id }).then(() => made.push(id));
  const calls = { write, read: () => client.call('admin_config_export') };
  const loops = ['read', 'read', 'write', 'write', 'write'].map(async (kind) => {
    while (!isDone) await calls[kind]().catch((error) => failures[kind].push(error.message));
  });
  const stopLeader = async () => {
    const { data } = await client.call('get_server_status');
    await sleep(150);
    await service.processes.find(({ pid }) => pid === Number(data.pid)).stop(signal);
  };
  for (let round = 0; round < 3; round++) await stopLeader();
  await write();
  isDone = true;
  await Promise.all(loops);

  const notes = fs.readFileSync(service.folder.at('notes'), 'utf8').trim().split('\n');
  const noted = new Set(notes);
  expect(noted.size).toBe(notes.length);
  expect(made.filter((id) => !noted.has(id))).toEqual([]);
  expect(failures.read).toEqual([]);
  expect(failures.write.filter((text) => signal === 'SIGTERM' || !text.includes('may or may not'))).toEqual([]);
  await stopLeader();
  await expect(write()).rejects.toThrow('Cannot reach');
});

test.each([
  [['reads it', 'leaves it unread', 'answers'], 'fine'],
  [['reads it', 'reads it', 'answers'], expect.stringContaining('was lost')],
])('a read goes a third time only if no server took it in: %j', async ([...turns], outcome) => {
  const socket = tempFolder().at('admin.sock');
  const act = {
    'reads it': (peer) => peer.once('data', () => peer.destroy()).resume(),
    // The client writes as soon as it is connected.
    'leaves it unread': (peer) => setTimeout(() => peer.destroy(), 200),
    answers: (peer) =>
      peer.once('data', (text) => peer.end(JSON.stringify({ id: JSON.parse(text).id, result: 'fine' }))).resume(),
  };
  const leader = net.createServer({ pauseOnConnect: true }, (peer) => act[turns.shift()](peer)).listen(socket);
  const follower = net.createServer((peer) => peer.destroy()).listen(`${socket}.${process.pid}`);
  const call = createClient({ socket }).call('admin_config_export');
  expect(await call.catch((error) => error.message)).toEqual(outcome);
  for (const server of [leader, follower]) server.close();
});
