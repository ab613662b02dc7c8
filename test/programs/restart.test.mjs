import fs from 'node:fs';
import { expect, test } from 'vitest';
import { run, start, whenServing } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';

/** Each `apply` and `restart` adds a line to `ran`. On port 666 the program does not serve, and on 999 it hangs. */
async function startWeb({ folder = tempFolder(), program, ...more } = {}) {
  const note = (word) => ['sh', '-c', `echo ${word} $(cat web.conf) >> ran; ! grep -q 999 web.conf || sleep 60`];
  const verify = ['grep', '-qv', '666', 'web.conf'];
  const config = {
    state_dir: 'state',
    record_definitions: {
      'web.port': { type: 'int', default: 80, update: 'restart' },
      'web.size': { type: 'int', default: 1 },
      'web.unread': { type: 'int', default: 1 },
    },
    programs: { web: { apply: note('apply'), restart: note('restart'), verify, timeout_ms: 3000, ...program } },
    managed_files: { main: { program: 'web', path: 'web.conf', template: 'web.liquid' } },
    ...more,
  };
  folder.write('web.liquid', '{{ records["web.port"] }}/{{ records["web.size"] }}\n');
  const sockctl = [process.execPath, BIN, '--socket', folder.at('s.sock')];
  const serve = [...sockctl, 'serve', '--config', folder.write('sockctl.yaml', JSON.stringify(config))];
  const daemon = await whenServing(start(serve), folder.at('s.sock'));
  const cli = (line) => run([...sockctl, ...line.split(' ')]);
  const ran = () => fs.readFileSync(folder.at('ran'), 'utf8').trim().split('\n').slice(1);
  const waiting = async () => (await daemon.call('get_server_status')).result.data.restart_required;
  return { folder, daemon, cli, ran, waiting };
}

test('a restart record is written at once, and waits until the program restarts or the value goes back', async () => {
  const first = await startWeb();
  expect((await first.cli('config set web.port 81')).stdout).toMatch(/restart/i);
  await first.daemon.stop();
  const { cli, ran, waiting } = await startWeb({ folder: first.folder });
  expect(await waiting()).toEqual(['web.port']);
  await cli('config set web.port 80');
  expect(await waiting()).toEqual([]);
  await cli('config set web.port 82');
  expect((await cli('config reload --restart')).code).toBe(0);
  expect(await waiting()).toEqual([]);
  expect(ran()).toEqual(['apply 81/1', 'apply 80/1', 'apply 82/1', 'restart 82/1']);
});

test('the undo of a failed verify restarts too, and so takes up what was waiting', async () => {
  const { cli, ran, waiting } = await startWeb();
  await cli('config set web.port 81');
  expect((await cli('config set web.size 666 --restart')).code).toBe(2);
  await cli('config set web.size 2');
  expect([ran(), await waiting()]).toEqual([['apply 81/1', 'restart 81/666', 'restart 81/1', 'apply 81/2'], []]);
});

test.each(['its deadline', 'a rollback'])('an unconfirmed restart is undone by a restart, at %s', async (how) => {
  const { folder, cli, ran, waiting } = await startWeb();
  const push = folder.write('push.yaml', 'records: {web.port: 81}');
  await cli(`config apply ${push} --restart --confirm-within ${how === 'a rollback' ? '1h' : '1s'}`);
  if (how === 'a rollback') await cli('config rollback');
  await expect.poll(ran, { timeout: 20_000 }).toEqual(['restart 81/1', 'restart 80/1']);
  await expect.poll(waiting, { timeout: 20_000 }).toEqual([]);
});

test('a start after a kill undoes a restart by a restart', async () => {
  const { folder, daemon, cli, ran } = await startWeb({ program: { timeout_ms: 20_000 } });
  const change = cli('config set web.port 999 --restart');
  await expect.poll(ran, { timeout: 20_000 }).toEqual(['restart 999/1']);
  await daemon.stop('SIGKILL');
  await change;
  expect(await (await startWeb({ folder })).waiting()).toEqual([]);
  expect(ran()).toEqual(['restart 999/1', 'restart 80/1']);
});

test('a followed file restarts nothing, and a reload that asks for it does', async () => {
  const folder = tempFolder();
  folder.write('records.yaml', 'records: {web.port: 81}\n');
  const { cli, ran, waiting } = await startWeb({ folder, follow: true, records_file: 'records.yaml' });
  expect(await waiting()).toEqual([]);
  folder.write('records.yaml', 'records: {web.port: 82}\n');
  await expect.poll(waiting, { timeout: 20_000 }).toEqual(['web.port']);
  await cli('config reload --restart');
  expect([ran(), await waiting()]).toEqual([['apply 82/1', 'restart 82/1'], []]);
});

test('a program says by itself what needs a restart, and a restart of nothing is refused', async () => {
  const needs_restart = ['sh', '-c', 'grep -q /1 web.conf || echo buffers'];
  const { cli, ran, waiting } = await startWeb({ program: { needs_restart } });
  await cli('config set web.size 2');
  expect(await waiting()).toEqual(['buffers']);
  expect((await cli('config set web.unread 2 --restart')).stderr).toContain('no program that has a "restart" command');
  expect((await cli('config set web.size 3 --restart --dry-run')).stderr).toContain('web would be restarted.');
  await cli('config set web.size 3 --restart');
  expect([ran(), await waiting()]).toEqual([['apply 80/2', 'restart 80/3'], []]);
});

test('the undo of a bake restarts too', async () => {
  const { cli, ran, folder } = await startWeb({ program: { verify: ['test', '!', '-e', 'sick'] } });
  const baking = cli('config set web.port 81 --restart --bake 10m');
  await expect.poll(async () => (await cli('server status')).stdout).toContain('"bake"');
  folder.write('sick', '');
  await expect.poll(ran).toEqual(['restart 81/1', 'restart 80/1']);
  fs.rmSync(folder.at('sick'));
  expect((await baking).code).toBe(2);
});

test('a rollback while stopped undoes an unconfirmed restart by a restart', async () => {
  const { folder, daemon, cli, ran } = await startWeb();
  await cli(`config apply ${folder.write('push.yaml', 'records: {web.port: 81}')} --restart --confirm-within 1h`);
  await daemon.stop();
  expect((await cli(`config rollback --state-dir ${folder.at('state')}`)).code).toBe(0);
  const { waiting } = await startWeb({ folder });
  expect([ran(), await waiting()]).toEqual([['restart 81/1', 'restart 80/1'], []]);
});
