import fs from 'node:fs';
import { expect, test } from 'vitest';
import { startDaemon } from '../support/processes.mjs';
import { IS_ROOT } from '../support/project.mjs';

const CONFIG = { managed_files: { list: { path: 'list.conf' } } };
const rollBack = (daemon, ...args) => daemon.cli(['config', 'rollback', '--state-dir', 'state', ...args]);

test("a stopped service's next start goes back to the version, with its files", async () => {
  const first = await startDaemon(CONFIG);
  await first.apply({ motto: 'good' }, { files: { list: 'one' } });
  await first.apply({ motto: 'bad', api_key: 'second-secret' }, { files: { list: 'two' } });
  await first.apply({ 'pool.size': 20 }, { confirm_within: 600 });
  await first.stop('SIGKILL');

  const { code, stdout } = await rollBack(first, '1', '--if-version', '3');
  expect(code).toBe(0);
  expect(stdout).toMatch(/^3\t.*shop.pool.size\n2\t.*shop.api_key.*file:list\n.*back to version 1\.\n$/);
  expect(stdout).not.toContain('-secret');

  const second = await startDaemon(CONFIG, first);
  expect(await second.values()).toMatchObject({ 'shop.motto': 'good', 'shop.pool.size': 10 });
  expect(second.folder.read('list.conf')).toBe('one');
  const [latest] = (await second.call('admin_config_history')).result.versions;
  expect(latest).toMatchObject({ version: 4, who: { uid: process.getuid() } });
  expect(latest.comment).toBe('rollback to version 1, asked for while stopped');
  await second.stop();
  expect(await rollBack(second)).toMatchObject({ code: 2, stderr: expect.stringContaining('already undone') });
});

test('a dry run, and a rollback that is refused, leave the state as it is', async () => {
  const daemon = await startDaemon();
  await daemon.apply({ motto: 'new' });
  const refused = (text) => ({ code: 2, stderr: expect.stringContaining(text) });
  expect(await rollBack(daemon)).toMatchObject(refused('is still running'));
  await daemon.stop();
  const journal = daemon.folder.read('state/journal');

  expect(await rollBack(daemon, '--dry-run')).toMatchObject({ code: 0, stdout: expect.stringContaining('Dry run') });
  expect(await rollBack(daemon, '5')).toMatchObject(refused('The history holds 0 to 1'));
  expect(await rollBack(daemon, '1')).toMatchObject(refused('already at version 1'));
  expect(await rollBack(daemon, '--if-version', '2')).toMatchObject(refused('at version 1, not 2'));
  expect(await daemon.cli(['config', 'rollback', '--state-dir', 'none'])).toMatchObject(refused('Cannot read'));
  expect(daemon.folder.exists('none')).toBe(false);
  expect(await daemon.cli(['config', 'rollback', '--state-dir', ''])).toMatchObject({
    code: 64,
    stderr: expect.stringContaining('--state-dir is empty.'),
  });
  if (IS_ROOT) {
    fs.chownSync(daemon.folder.at('state/journal'), 4321, 4321);
    expect(await rollBack(daemon)).toMatchObject(refused('belongs to uid 4321'));
  }
  expect(daemon.folder.read('state/journal')).toBe(journal);
});
