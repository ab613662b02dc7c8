import type { Limits } from '../../protocol/limits.js';

/** A set of named time limits, each either running or not. */
export class Timeouts<Name extends string> {
  readonly #timers = new Map<Name, NodeJS.Timeout>();

  constructor(
    private readonly delays: Record<Name, (limits: Limits) => number>,
    private readonly limits: Limits,
    private readonly onExpiry: (name: Name) => void,
  ) {}

  /** One that is already running keeps its time. */
  run(name: Name, wanted: boolean): void {
    if (!wanted) this.stop(name);
    else if (!this.#timers.has(name)) {
      // If this thread was busy, what we wait for may have come by now: it gets one turn of the loop to be read.
      const timer = setTimeout(() => setImmediate(() => this.#expire(name, timer)), this.delays[name](this.limits));
      this.#timers.set(name, timer.unref());
    }
  }

  stop(name: Name): void {
    if (this.#timers.size === 0) return;
    clearTimeout(this.#timers.get(name));
    this.#timers.delete(name);
  }

  #expire(name: Name, timer: NodeJS.Timeout): void {
    if (this.#timers.get(name) !== timer) return;
    this.#timers.delete(name);
    this.onExpiry(name);
  }
}
