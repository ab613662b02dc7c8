import fs from 'node:fs';
import type { Diagnostics } from '../diagnostics/diagnostics.js';
import { nameLimit } from '../protocol/limits.js';
import { messageOf } from '../support/thrown.js';
import { STUCK_MS } from './messages.js';
import type { ThreadContext } from './router.js';

const LOOKS = 4;
const PINO_WARN = 40;
/** A write that waits for a stalled reader takes one of the four threads that all file operations share. */
let isWriting = false;

/**
 * Reports each time that the main thread stays silent past `unresponsiveMs`. It counts its own looks and not the
 * clock's time, which also passes while the whole process is suspended.
 */
export function watchForStalls(diagnostics: Diagnostics, context: ThreadContext): void {
  const { limits, shared } = context;
  const { state } = diagnostics;
  let seen = shared.lastBeat;
  let silentLooks = 0;
  const look = (): void => {
    const { lastBeat } = shared;
    silentLooks = lastBeat === seen && !state.isPaused ? silentLooks + 1 : 0;
    seen = lastBeat;
    if (silentLooks === LOOKS && state.beginStall()) void report(diagnostics, context);
  };
  setInterval(look, Math.max(limits.unresponsiveMs, STUCK_MS) / LOOKS).unref();
}

/** The host's logger belongs to the main thread, which may never wake, so the stack goes to standard error. */
async function report(diagnostics: Diagnostics, { limits, log }: ThreadContext): Promise<void> {
  const time = new Date().toISOString();
  const limit = nameLimit(limits, 'unresponsiveMs');
  const { state, frames, reason } = await diagnostics.backtrace().then(
    (backtrace) => ({ ...backtrace, reason: undefined }),
    (error) => ({ state: 'unknown', frames: [], reason: messageOf(error) }),
  );
  const stack = frames.map(({ function: name, file, line, column }) => `${name} (${file}:${line}:${column})`);
  const msg = `The main thread is stuck, past ${limit}`;
  const line = JSON.stringify({ level: PINO_WARN, time, pid: process.pid, name: 'sockctl', state, stack, reason, msg });
  // A worker's process.stderr goes through the main thread, and a synchronous write to a full pipe would stop this one.
  if (!isWriting) {
    isWriting = true;
    fs.write(2, `${line}\n`, () => {
      isWriting = false;
    });
  }
  if (reason) log.warn({ noticed: time, reason }, 'The main thread is running again. Its stack could not be taken');
  else log.warn({ noticed: time, at: stack[0] }, 'The main thread is running again. Its stack went to standard error');
}
