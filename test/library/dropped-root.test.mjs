// A real service that gives up root once it listens, and can no longer read where it is installed.
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { MODES } from '../support/plane.mjs';
import { start, whenServing } from '../support/processes.mjs';
import { IS_ROOT, ROOT, tempFolder } from '../support/project.mjs';

const SERVICE = `
  const plane = require('./private').createControlPlane({ socket: 'admin.sock', thread: process.argv[2] === 'true' });
  plane.records.int('shop.size', { default: 1 });
  plane.method('greet', { params: { type: 'object', properties: { times: { type: 'integer' } } } }, () => 'hello');
  plane.listen().then(() => {
    process.setgid(65534);
    process.setuid(65534);
    console.log('dropped');
  });`;

test.skipIf(!IS_ROOT).each(MODES)('with %o, a call works or is told what cannot be read', async ({ thread }) => {
  const folder = tempFolder();
  for (const part of ['dist', 'package.json'])
    fs.cpSync(path.join(ROOT, part), folder.at(`private/${part}`), { recursive: true });
  fs.symlinkSync(path.join(ROOT, 'node_modules'), folder.at('private/node_modules'));
  fs.chmodSync(folder.root, 0o755);
  fs.chmodSync(folder.at('private'), 0o700);
  const argv = [process.execPath, '--preserve-symlinks', folder.write('main.cjs', SERVICE), String(thread)];
  const service = await whenServing(start(argv, { cwd: folder.root }), folder.at('admin.sock'));
  await expect.poll(() => service.output.stdout).toBe('dropped\n');
  const told = /Cannot load .*EACCES.*User 65534 must be able to read sockctl's packages/;
  const outputOf = async (line, stdin) => Object.values(await service.cli(line.split(' '), { stdin })).join(' ');
  expect(await outputOf('config set shop.size 2')).toBe('0 Set shop.size\n ');
  expect(await outputOf('config apply -', 'records: {shop.size: 3}')).toContain('Version 2: 1 change.');
  for (const line of [
    'rpc invoke greet times=many',
    'rpc invoke admin_config_apply dry_run=maybe',
    'config match s.*z+e',
  ]) {
    const output = await outputOf(line);
    expect(output, line).toMatch(told);
    expect(output, line).not.toMatch(/schema|pattern/i);
  }
});
