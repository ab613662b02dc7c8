import { AsyncLocalStorage } from 'node:async_hooks';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished as onCurrentTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = path.join(ROOT, 'dist/sockctl.js');
export const IS_ROOT = process.getuid() === 0;

/** Node's own loader, so that the build runs as it does for users and not through the test runner's. */
export const load = createRequire(path.join(ROOT, 'package.json'));
export const sockctl = load('sockctl');

export const fixture = (name) => path.join(ROOT, 'test/fixtures', name);
export const has = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;

/** For fast-check: the same cases each time, unless FUZZ_SEED and FUZZ_RUNS ask for others. */
export const seeded = (runs) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FUZZ_RUNS ?? runs),
});

const cleanUps = new AsyncLocalStorage();

/** Vitest's own hook takes the test that started last, so tests that run at once name theirs with `cleaningUpWith`. */
export const onTestFinished = (cleanUp) => (cleanUps.getStore() ?? onCurrentTestFinished)(cleanUp);
export const cleaningUpWith = (register, work) => cleanUps.run(register, work);

/** A folder that lasts until the test ends. */
export function tempFolder() {
  const root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'sockctl-test-')));
  // A process that has just been signalled may still be writing there.
  onTestFinished(() => fs.promises.rm(root, { recursive: true, force: true, maxRetries: 10 }));
  const at = (name) => path.join(root, name);
  return {
    root,
    at,
    read: (name) => fs.readFileSync(at(name), 'utf8'),
    exists: (name) => fs.existsSync(at(name)),
    mode: (name) => fs.statSync(at(name)).mode & 0o777,
    write(name, content) {
      fs.mkdirSync(path.dirname(at(name)), { recursive: true });
      fs.writeFileSync(at(name), content);
      return at(name);
    },
  };
}
