/** Wakes everyone who is waiting for news. */
export class Bell {
  #sleepers: (() => void)[] = [];

  wait(): Promise<void> {
    return new Promise((resolve) => this.#sleepers.push(resolve));
  }

  /** Tells whether anyone was waiting. */
  ring(): boolean {
    const sleepers = this.#sleepers.splice(0);
    for (const wake of sleepers) wake();
    return sleepers.length > 0;
  }
}
