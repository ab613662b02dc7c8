/** The functions that a host has asked to have called for one thing. */
export class Hooks<Args extends unknown[]> {
  #hooks: readonly ((...args: Args) => unknown)[] = [];

  get all(): readonly ((...args: Args) => unknown)[] {
    return this.#hooks;
  }

  /** Returns what removes the hook. */
  add(hook: (...args: Args) => unknown): () => void {
    if (typeof hook !== 'function') throw new TypeError('A hook must be a function.');
    const own = (...args: Args): unknown => hook(...args);
    this.#hooks = [...this.#hooks, own];
    return () => {
      this.#hooks = this.#hooks.filter((other) => other !== own);
    };
  }
}
