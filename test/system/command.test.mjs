import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { load, tempFolder } from '../support/project.mjs';

const MODULE = load.resolve('./dist/src/system/command.js');
const { runCommand } = load(MODULE);
const NO_KOFFI = `const Module = require('module'), load = Module._load;
  Module._load = (name, ...rest) => { if (name === 'koffi') throw new Error('missing'); return load(name, ...rest); };`;

const run = (argv, options = {}, signal = new AbortController().signal) =>
  runCommand({ argv, cwd: '/', timeoutMs: 10_000, ...options }, signal);

test.for([
  ['echo out; echo err > /dev/stderr; exit 3', /^sh exited with 3: err$/],
  ['echo out; exit 1', /^sh exited with 1: out$/],
  ['kill -TERM $$', /^sh died of SIGTERM\.$/],
  ['seq 100000; exit 1', /^sh exited with 1: [89]\d{4}\n[\d\n]+\n100000$/],
])('the failure of `%s` is reported', async ([script, message]) => {
  await expect(run(['sh', '-c', script])).rejects.toThrow(message);
});

test.for(['/no/such/program', 'a\0b', ''])('%j cannot be started', async (program) => {
  await expect(run([program])).rejects.toThrow('could not be started');
});

test('a command is dead by the time that its abort or time-out is reported', async () => {
  const folder = tempFolder();
  const controller = new AbortController();
  const running = run(
    ['sh', '-c', 'echo $$ > new; mv new pid; exec sleep 60'],
    { cwd: folder.root },
    controller.signal,
  );
  await expect.poll(() => folder.exists('pid'), { timeout: 5000 }).toBe(true);
  controller.abort();
  await expect(running).rejects.toThrow('sh was stopped.');
  expect(() => process.kill(Number(folder.read('pid')), 0)).toThrow('ESRCH');
  await expect(run(['sleep', '60'], { timeoutMs: 20 })).rejects.toThrow('killed after its timeout_ms (20)');
});

test.for([
  ['ends', '', ''],
  ['ends without koffi', NO_KOFFI, ''],
  ['is killed in mid-command', '', 'kill -KILL $PPID'],
])('what a command started can still write after the process %s', async ([, prelude, last]) => {
  const folder = tempFolder();
  const wait = 'for i in $(seq 200); do [ -e go ] && break; sleep 0.05; done';
  const argv = ['sh', '-c', `(${wait}; seq 200000 && seq 200000 >&2 && touch done) & ${last}`];
  const command = JSON.stringify({ argv, cwd: folder.root, timeoutMs: 10_000 });
  const script = `${prelude} require(${JSON.stringify(MODULE)}).runCommand(${command}, new AbortController().signal)`;
  spawnSync(process.execPath, ['-e', script], { env: { ...process.env, TMPDIR: folder.at('missing') } });
  expect(folder.exists('done')).toBe(false);
  folder.write('go', '');
  await expect.poll(() => folder.exists('done'), { timeout: 5000 }).toBe(true);
});
