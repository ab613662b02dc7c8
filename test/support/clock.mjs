// Deadlines run on the monotonic clock. While a test holds it, timers still fire, and find that nothing is due yet.
import fs from 'node:fs';
import { vi } from 'vitest';
import { fixture, onTestFinished, tempFolder } from './project.mjs';

const nanoseconds = (seconds) => BigInt(Math.round(seconds * 1e9));

/** Stops this process's clock until the test ends. */
export function holdClock() {
  let now = process.hrtime.bigint();
  const spy = vi.spyOn(process.hrtime, 'bigint').mockImplementation(() => now);
  onTestFinished(() => spy.mockRestore());
  return {
    advance(seconds) {
      now += nanoseconds(seconds);
    },
  };
}

/** One clock for the processes that are started with its `env`. It runs until `hold` is called. */
export function clockForProcesses() {
  const folder = tempFolder();
  const set = (now) => fs.renameSync(folder.write('next', String(now)), folder.at('now'));
  return {
    env: { NODE_OPTIONS: `--require ${JSON.stringify(fixture('held-clock.cjs'))}`, CLOCK: folder.at('now') },
    hold: () => set(process.hrtime.bigint()),
    advance: (seconds) => set(BigInt(folder.read('now')) + nanoseconds(seconds)),
  };
}
