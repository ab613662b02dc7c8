import { setLongTimeout } from '../support/long-timeout.js';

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
export function pause(ms: number, signal?: AbortSignal): Promise<boolean> {
  if (signal?.aborted) return Promise.resolve(false);
  return new Promise((resolve) => {
    const end = (): void => {
      cancel();
      signal?.removeEventListener('abort', end);
      resolve(!signal?.aborted);
    };
    const cancel = setLongTimeout(end, ms);
    signal?.addEventListener('abort', end);
  });
}
