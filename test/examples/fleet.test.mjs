import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HAS_ETCD } from '../support/etcd.mjs';
import { run, start } from '../support/processes.mjs';
import { ROOT, tempFolder } from '../support/project.mjs';

const EXAMPLE = [process.execPath, path.join(ROOT, 'examples/fleet/run.mjs')];

test.skipIf(!HAS_ETCD)('the example commits one push, takes one back, and leaves nothing', async () => {
  const { root } = tempFolder();
  const { child, ended } = start(EXAMPLE, {
    env: { TMPDIR: root, XDG_RUNTIME_DIR: tempFolder().root },
    detached: true,
  });
  onTestFinished(() => child.exitCode === null && process.kill(-child.pid, 'SIGKILL'));
  const { code, stdout, stderr } = await ended;
  expect(code, stdout + stderr).toBe(0);
  expect(stdout).toContain('Version 1 is committed: 3 members took it');
  expect(stdout).toMatch(/The push was taken back.*\nweb-2: The health check pool failed: 400 connections/);
  expect(stdout).toContain('Fleet shop is at version 1, with 3 members: 3 in_sync.');
  expect(stdout).toMatch(/pool_size: 40\n$/);
  expect(fs.readdirSync(root)).toEqual([]);
  expect(() => process.kill(-child.pid, 0)).toThrow('ESRCH');
});

test('without etcd, the example says so', async () => {
  const { root } = tempFolder();
  expect(await run(EXAMPLE, { env: { TMPDIR: root, PATH: root } })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Cannot run etcd'),
  });
});
