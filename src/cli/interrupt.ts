import { LONGEST_DELAY_MS } from '../support/time.js';

/** Runs `work` with a signal that the first Ctrl-C aborts. A second one ends the process as usual. */
export async function untilInterrupted<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const interrupt = (): void => controller.abort();
  process.once('SIGINT', interrupt);
  try {
    return await work(controller.signal);
  } finally {
    process.off('SIGINT', interrupt);
  }
}

/** Waits, and tells whether it got to the end. */
export async function pause(ms: number, signal?: AbortSignal): Promise<boolean> {
  const { setTimeout } = await import('node:timers/promises');
  return setTimeout(Math.min(ms, LONGEST_DELAY_MS), true, { signal }).catch(() => false);
}
