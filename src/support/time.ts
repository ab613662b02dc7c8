/** Node fires a timer at once if its delay is longer than this. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** Runs something at a time of day, however far off. It never keeps the process alive. */
export class Alarm {
  #timer: NodeJS.Timeout | undefined;

  set(time: number, ring: () => void): void {
    this.clear();
    const wake = (): void => (Date.now() < time ? this.set(time, ring) : ring());
    this.#timer = setTimeout(wake, Math.min(Math.max(time - Date.now(), 0), LONGEST_DELAY_MS)).unref();
  }

  clear(): void {
    clearTimeout(this.#timer);
  }
}

/** Runs async work one piece at a time, in the order given. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();

  take<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }
}
