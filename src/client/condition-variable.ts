/** Lets async code wait until some state has changed. */
export class ConditionVariable {
  #waiters: (() => void)[] = [];

  wait(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  /** Tells whether anyone was waiting. */
  notifyAll(): boolean {
    const waiters = this.#waiters.splice(0);
    for (const wake of waiters) wake();
    return waiters.length > 0;
  }
}
