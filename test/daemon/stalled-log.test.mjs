import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { writeConfig } from '../support/processes.mjs';
import { BIN, tempFolder } from '../support/project.mjs';
import { call } from '../support/wire.mjs';

const LINES = 3000;
// A child that inherits stderr leaves it blocking.
const PLUGIN = `module.exports = (plane) => plane.method('chatter', {}, () => {
  require('node:child_process').spawnSync('true', { stdio: 'inherit' });
  for (let n = 0; n < ${LINES}; n++) plane.log.info({ n }, 'x'.repeat(1000));
}) ?? plane.method('print', {}, () => console.error('x'.repeat(100_000)));`;

/** A daemon that has logged far more than fits in its stderr, which nobody reads until `read` is called. */
async function startUnread(kind) {
  const folder = tempFolder();
  const config = writeConfig(folder, { plugins: [folder.write('chatter.cjs', PLUGIN)] });
  execFileSync('mkfifo', [folder.at('log')]);
  const fd = kind === 'pipe' ? fs.openSync(folder.at('log'), 'r+') : undefined;
  const child = spawn(process.execPath, [BIN, 'serve', '--config', config], {
    stdio: ['ignore', 'ignore', fd ?? 'pipe'],
  });
  const openReader = () => child.stderr ?? new net.Socket({ fd, writable: false });
  let reader;
  onTestFinished(() => {
    child.kill('SIGKILL');
    (reader ?? openReader()).destroy();
  });
  const ask = (method) => call(folder.at('admin.sock'), method);
  await expect.poll(() => ask('rpc.whoami'), { timeout: 10_000 }).toBeDefined();
  expect((await ask('chatter')).result).toBe('success');
  const read = (onText) => {
    reader = openReader().setEncoding('utf8').on('data', onText);
  };
  return { child, ask, read };
}

describe.each(['pipe', 'socket'])('a daemon whose stderr is a %s that nobody reads', (kind) => {
  test('answers, and later says how many lines it dropped', async () => {
    const { ask, read } = await startUnread(kind);
    expect((await ask('get_server_status')).result).toBeDefined();
    let text = '';
    read((more) => {
      text += more;
    });
    await expect.poll(() => text.endsWith('was not being read"}\n'), { timeout: 10_000 }).toBe(true);
    const lines = text.trimEnd().split('\n').map(JSON.parse);
    const kept = lines.flatMap(({ n }) => n ?? []);
    expect(kept).toEqual([...kept.keys()]);
    // The audit line of the call is dropped too.
    expect(lines.at(-1).dropped).toBe(LINES - kept.length + 1);
  });

  test('stops when it is told to', async () => {
    const { child, ask } = await startUnread(kind);
    // Only on a socket has the log undone what the child did, so that Node's own writes wait in memory.
    if (kind === 'socket') await ask('print');
    child.kill();
    expect(await once(child, 'exit')).toEqual([0, null]);
  });
});
