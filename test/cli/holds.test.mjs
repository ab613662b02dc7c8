import { expect, test } from 'vitest';
import { cli, startDaemon } from '../support/processes.mjs';
import { send } from '../support/wire.mjs';

const NOBODY = { SOCKCTL_AUTHOR: '', SUDO_USER: '' };

async function startShop() {
  const daemon = await startDaemon();
  const run = (line, env) => daemon.cli(line.split(' '), { env: { ...NOBODY, ...env } });
  return { ...daemon, run, text: async (line, env) => (await run(line, env)).stdout };
}

test('a hold is listed, shown, obeyed and released', async () => {
  const { run, text, call } = await startShop();
  expect(await text('config set motto calm --hold -m incident', { SUDO_USER: 'oncall' })).toContain('Set and held');
  expect(await text('config hold pool.size -m sizing --for 1h')).toMatch(/^Holding pool\.size, until 2/);
  expect(await text('config hold')).toMatch(/shop\.motto.*claims to be oncall.*incident\n.*shop\.pool\.size.*sizing/);
  expect(await text('config describe motto')).toMatch(/^held +: by .*oncall\): incident$/m);
  expect(await text('config describe open')).not.toContain('held');
  expect(await text('top')).toContain('Held: shop.motto, shop.pool.size');
  expect(JSON.parse(await text('server status')).holds).toHaveLength(2);
  for (const method of ['admin_config_release', 'admin_config_hold'])
    expect((await call(method)).result.holds).toHaveLength(2);
  expect(await run('config set motto loud')).toMatchObject({ code: 2, stderr: expect.stringContaining('incident') });
  expect(await text('config release motto')).toContain('The hold on shop.motto has ended.');
  expect((await run('config set motto loud')).code).toBe(0);
});

test('a hold or a release that is not clear about its subject or its reason is refused', async () => {
  const { run, call } = await startShop();
  for (const line of ['hold motto', 'hold -m why', 'hold motto --all -m why', 'release', 'release motto --all'])
    expect((await run(`config ${line}`)).code, line).toBe(64);
  expect((await run('config hold moto -m why')).stderr).toContain('shop.motto');
  for (const params of [{ reason: 'why' }, { all: true, reason: ' ' }, { all: true, names: ['motto'], reason: 'why' }])
    expect((await call('admin_config_hold', params)).error.data).toMatchObject([{ code: 2004 }]);
  expect((await call('get_server_status')).result.data.holds).toBeUndefined();
});

test('revert undoes one version and keeps the later ones', async () => {
  const { run, text, apply, values } = await startShop();
  for (const records of [{ motto: 'bad' }, { 'pool.size': 20 }]) await apply(records);
  expect(await text('config revert 1 --dry-run')).toContain('not applied');
  expect((await run('config revert 1 --if-version 1')).stderr).toContain('at version 2');
  expect(await text('config revert 1 -m oops')).toContain('Version 3: 1 change.');
  expect(await values()).toMatchObject({ 'shop.motto': 'fresh', 'shop.pool.size': 20 });
  expect(await text('config history -c 1')).toContain('revert of version 1: oops');
});

test.for(['undo 8', 'config undo 8', 'config revret 8', 'revert 8', 'fleet revret 8', 'fleet undo 8'])(
  '"%s" is not taken for a rollback to that version',
  async (line) => {
    const { stdout, stderr } = await cli(line.split(' '));
    expect(stdout + stderr).toMatch(/sockctl (config|fleet) revert 8/);
    expect(stdout + stderr).not.toContain('rollback');
  },
);

test('the claimed author is in the history and the audit log, beside the caller, short and printable', async () => {
  const { text, call, socket, child, ended } = await startShop();
  await text('config set motto a', { SOCKCTL_AUTHOR: 'ci', SUDO_USER: 'oncall' });
  await text('config hold open -m why', { SUDO_USER: 'oncall' });
  await text('config set motto b');
  for (const author of [`\u001b[2J\n${'x'.repeat(5000)}`, { name: 'root' }]) {
    const params = { records: { motto: typeof author } };
    await send(socket, JSON.stringify({ jsonrpc: '2.0', id: '1', method: 'admin_config_apply', params, author }));
  }
  const { versions } = (await call('admin_config_history')).result;
  const spelt = '\\u001b[2J\\n'.padEnd(100, 'x');
  expect(versions.map(({ who }) => who.claimed)).toEqual([undefined, spelt, undefined, 'ci']);
  expect(versions[3].who.uid).toBe(process.getuid());
  expect(await text('config history')).toContain(`${versions[3].who.name} (claims to be ci)`);
  child.kill();
  expect((await ended).stderr).toMatch(/"claimed":"oncall"\},"method":"admin_config_hold"/);
});
