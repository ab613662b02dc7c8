// An exit stops each worker wherever it is, and koffi aborts the whole process if it is stopped in mid-call.
import { workerData } from 'node:worker_threads';
import { once } from '../support/lazy.js';
import { onExit } from '../support/listeners.js';

const [CALLS, IS_EXITING] = [0, 1];
/** Neither side waits longer for the other, since a call may hang and an "exit" event may have no exit after it. */
const LONGEST_WAIT_MS = 2000;

/** For a worker's `workerData`. From now on, an exit waits for the calls that such workers are making. */
export const exitGuard = once((): { sockctlExitGuard: Int32Array } => {
  const guard = new Int32Array(new SharedArrayBuffer(8));
  // It goes first, since no listener runs after one that throws or calls `process.exit`.
  onExit(() => {
    Atomics.store(guard, IS_EXITING, 1);
    const end = performance.now() + LONGEST_WAIT_MS;
    for (
      let calls = Atomics.load(guard, CALLS);
      calls > 0 && performance.now() < end;
      calls = Atomics.load(guard, CALLS)
    )
      Atomics.wait(guard, CALLS, calls, 1);
  }, 'prependListener');
  return { sockctlExitGuard: guard };
});

/** Wraps a function that uses koffi, so that on a worker it runs either whole or not at all. */
export function guardedFromExit<Args extends unknown[], T>(call: (...args: Args) => T): (...args: Args) => T {
  const guard: Int32Array | undefined = workerData?.sockctlExitGuard;
  if (!guard) return call;
  return (...args) => {
    Atomics.add(guard, CALLS, 1);
    if (Atomics.load(guard, IS_EXITING)) {
      Atomics.sub(guard, CALLS, 1);
      Atomics.wait(guard, IS_EXITING, 1, LONGEST_WAIT_MS);
      Atomics.store(guard, IS_EXITING, 0);
      Atomics.add(guard, CALLS, 1);
    }
    try {
      return call(...args);
    } finally {
      Atomics.sub(guard, CALLS, 1);
    }
  };
}
