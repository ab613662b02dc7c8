import fs from 'node:fs';
import type { WorkerPorts } from '../core/worker-ports.js';
import { nameLimit } from '../protocol/limits.js';
import { plainLine } from '../support/stderr.js';
import { messageOf } from '../support/thrown.js';
import type { Diagnostics } from './diagnostics.js';
import type { DiagnosticsState } from './shared-state.js';

/** Several heartbeats, so that an idle main thread never seems stuck. */
const SHORTEST_STALL_MS = 500;
const LOOKS = 4;
/** A write that waits for a stalled reader takes one of the four threads that all file operations share. */
let isWriting = false;

/**
 * Reports each time that the main thread stays silent past `unresponsiveMs`. It counts its own looks and not the
 * clock's time, which also passes while the whole process is suspended. Gives the function that stops it.
 */
export function watchForStalls(
  worker: WorkerPorts,
  state: DiagnosticsState,
  diagnostics: () => Diagnostics,
): () => void {
  const { limits, main } = worker;
  let seen = main.lastBeat;
  let silentLooks = 0;
  const look = (): void => {
    const { lastBeat } = main;
    silentLooks = lastBeat === seen && !state.isPaused ? silentLooks + 1 : 0;
    seen = lastBeat;
    if (silentLooks === LOOKS && state.countStall(lastBeat)) void report(worker, async () => diagnostics().backtrace());
  };
  const timer = setInterval(look, Math.max(limits.unresponsiveMs, SHORTEST_STALL_MS) / LOOKS).unref();
  return () => clearInterval(timer);
}

/** The service's logger belongs to the main thread, which may never wake, so the stack goes to standard error. */
async function report({ limits, log }: WorkerPorts, takeBacktrace: Diagnostics['backtrace']): Promise<void> {
  const time = new Date().toISOString();
  const limit = nameLimit(limits, 'unresponsiveMs');
  const { state, frames, reason } = await takeBacktrace().then(
    (backtrace) => ({ ...backtrace, reason: undefined }),
    (error) => ({ state: 'unknown', frames: [], reason: messageOf(error) }),
  );
  const stack = frames.map(({ function: name, file, line, column }) => `${name} (${file}:${line}:${column})`);
  const line = plainLine('warn', { time, state, stack, reason }, `The main thread is stuck, past ${limit}`);
  // A worker's process.stderr goes through the main thread, and a synchronous write to a full pipe would stop this one.
  if (!isWriting) {
    isWriting = true;
    fs.write(2, line, () => {
      isWriting = false;
    });
  }
  if (reason) log.warn({ noticed: time, reason }, 'The main thread is running again. Its stack could not be taken');
  else log.warn({ noticed: time, at: stack[0] }, 'The main thread is running again. Its stack went to standard error');
}
