import fs from 'node:fs';
import { expect, test } from 'vitest';
import { start, whenServing } from '../support/processes.mjs';
import { fixture, tempFolder } from '../support/project.mjs';
import { codesOf, request, session } from '../support/wire.mjs';

async function startHost() {
  const folder = tempFolder();
  const started = start([process.execPath, fixture('host.mjs')], { cwd: folder.root });
  const host = await whenServing(started, folder.at('admin.sock'));
  return { ...host, folder, status: async () => (await host.call('get_server_status')).result.data };
}

test.each([
  ['loop', /at spinInALoop \(.*host\.mjs:\d+:\d+\)/],
  ['regex', /at matchForEver /],
  ['child', /in native code/],
])(
  'stuck in a %s, the service still tells its status and its stack, and a refused call never runs',
  async (way, stack) => {
    const host = await startHost();
    // On a busy machine, the host can be slow enough for a call to be refused before it has been told to stick.
    await expect.poll(() => host.call('admin_server_start_drain')).toHaveProperty('result');
    await expect.poll(() => host.call('stick', [way])).toHaveProperty('result');
    await expect.poll(host.status).toMatchObject({ is_responding: 'false', is_draining: 'true' });
    expect(Number((await host.status()).unresponsive_ms)).toBeGreaterThanOrEqual(300);
    await expect.poll(async () => (await host.cli(['server', 'backtrace'])).stdout).toMatch(stack);
    expect(codesOf(await host.call('jot', ['refused']))).toEqual([7012]);
    expect(await host.cli(['config', 'get', 'x'])).toMatchObject({ code: 75 });
    host.folder.write('free', '');
    await expect.poll(host.status).toMatchObject({ is_responding: 'true' });
    expect((await host.call('diary')).result).toEqual([]);
    expect(host.output.stderr).not.toMatch(/Debugger listening/);
  },
);

test('the status of a service that stuck in a call names that call, until it ends', async () => {
  const host = await startHost();
  const named = [expect.stringContaining('A call to stick_past_limit had started')];
  const call = host.call('stick_past_limit');
  await expect.poll(host.status).toMatchObject({ is_responding: 'false', problems: named });
  expect(codesOf(await call)).toEqual([7012]);
  expect(codesOf(await host.call('jot', ['refused']))).toEqual([7012]);
  expect((await host.status()).problems).toEqual(named);

  host.folder.write('free', '');
  await expect.poll(host.status).toMatchObject({ is_responding: 'true' });
  fs.rmSync(host.folder.at('free'));
  await host.call('stick', ['child']);
  await expect.poll(host.status).toMatchObject({ is_responding: 'false', problems: [] });
});

test('an idle service says so', async () => {
  const host = await startHost();
  await expect.poll(async () => (await host.cli(['server', 'backtrace'])).stdout).toBe('The main thread is idle.\n');
});

test('a thread that dies is logged and started again', async () => {
  const host = await startHost();
  const killers = async () => {
    const reply = await host.call('show_registered_handlers').catch(() => {});
    return reply?.result.methods.filter((name) => name.startsWith('kill_thread'));
  };
  // The thread may die before it has sent the reply.
  await host.call((await killers())[0]).catch(() => {});
  await expect.poll(killers).toHaveLength(2);
  expect(host.output.stderr).toContain('The admin thread died');
});

test('a call that has finished is answered, though the next in the queue sticks', async () => {
  const host = await startHost();
  const client = await session(host.socket);
  client.post(request('nap', [50]) + request('stick_now'));
  expect((await client.next()).result).toBe('success');
  host.folder.write('free', '');
});
