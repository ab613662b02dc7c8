import fs from 'node:fs';
import { expect, test } from 'vitest';
import { start, startDaemon } from '../support/processes.mjs';
import { IS_ROOT, tempFolder } from '../support/project.mjs';

/** It takes as long over the content "new" as the test likes, and in a child, as a script does. */
const SLOW = `v=$(cat app.conf); (if [ "$v" = new ]; then echo $$ > began; until [ -e go ]; do sleep 0.05; done; fi; echo "$v" > loaded); true`;
const configWith = (state_dir) => ({
  state_dir,
  managed_files: { main: { path: 'app.conf', template: 'app.liquid', check: ['true'], apply: ['sh', '-c', SLOW] } },
});

function isRunning(pid) {
  try {
    return !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

function prepare() {
  const folder = tempFolder();
  folder.write('app.liquid', '{{ records["shop.motto"] }}');
  return folder;
}

test.for([
  ['state', 'state/applying.main'],
  [undefined, '.main.sockctl-applying'],
])('a start ends the apply that a killed process left, with the state in %s', async ([stateDir, note]) => {
  const folder = prepare();
  const isNoted = () => fs.lstatSync(folder.at(note), { throwIfNoEntry: false }) !== undefined;
  const daemon = await startDaemon(configWith(stateDir), { folder });
  daemon.apply({ motto: 'new' }).catch(() => {});
  await expect.poll(() => isNoted() && folder.exists('began') && folder.read('began')).toMatch(/\n/);
  await daemon.stop('SIGKILL');
  const orphan = Number(folder.read('began'));
  expect(isRunning(orphan)).toBe(true);
  await startDaemon(configWith(stateDir), { folder });
  expect([isRunning(orphan), folder.read('loaded'), isNoted()]).toEqual([false, 'fresh\n', false]);
});

test('a process that has the pid of a noted command is left alone', async () => {
  const folder = prepare();
  const { child } = start(['sleep', '600'], { detached: true });
  fs.symlinkSync(`${child.pid}@1-of-an-earlier-boot`, folder.at('.main.sockctl-applying'));
  await startDaemon(configWith(undefined), { folder });
  expect([isRunning(child.pid), folder.read('loaded')]).toEqual([true, 'fresh\n']);
});

test.skipIf(!IS_ROOT)("another user's note is not believed", async () => {
  const folder = prepare();
  const note = folder.at('.main.sockctl-applying');
  const daemon = await startDaemon(configWith(undefined), { folder });
  daemon.apply({ motto: 'new' }).catch(() => {});
  await expect.poll(() => folder.exists('began') && fs.readlinkSync(note)).toMatch(/@/);
  await daemon.stop('SIGKILL');
  fs.lchownSync(note, 65534, 65534);
  await startDaemon(configWith(undefined), { folder });
  const orphan = Number(folder.read('began'));
  expect(isRunning(orphan)).toBe(true);
  process.kill(-orphan, 'SIGKILL');
});
