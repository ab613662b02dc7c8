/** Node fires a timer at once if its delay is longer than this. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Runs something at a time of day, or of another clock, however far off. It never keeps the process alive. */
export class Timer {
  #timer: NodeJS.Timeout | undefined;

  set(time: number, action: () => void, now: () => number = () => Date.now()): void {
    this.clear();
    const wake = (): void => (now() < time ? this.set(time, action, now) : action());
    this.#timer = setTimeout(wake, Math.min(Math.max(time - now(), 0), LONGEST_DELAY_MS)).unref();
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}

/** Runs async work one piece at a time, in the order given. */
export class Mutex {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }
}

/** Runs work, and gives up on it when the time has passed or `outer` is aborted. */
export function within<T>(
  timeoutMs: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => T,
): Promise<Awaited<T>> {
  return new Promise((resolve, reject) => {
    outer?.throwIfAborted();
    const controller = new AbortController();
    const giveUp = (reason: unknown): void => {
      controller.abort(reason);
      settle();
      reject(reason);
    };
    const onAbort = (): void => giveUp(outer?.reason);
    const onTimeout = (): void => giveUp(new Error(`it was still running after ${timeoutMs} ms`));
    const timer = setTimeout(onTimeout, Math.min(timeoutMs, LONGEST_DELAY_MS));
    const settle = (): void => {
      clearTimeout(timer);
      outer?.removeEventListener('abort', onAbort);
    };
    outer?.addEventListener('abort', onAbort);
    (async (): Promise<Awaited<T>> => await work(controller.signal))().then(resolve, reject).finally(settle);
  });
}
