import { isThenable, unlessError } from './returned.js';
import { readable } from './thrown.js';

/** The functions that a service has asked to have called for one thing. */
export class Hooks<Args extends unknown[]> {
  #hooks: readonly ((...args: Args) => unknown)[] = [];

  get all(): readonly ((...args: Args) => unknown)[] {
    return this.#hooks;
  }

  /** Returns what removes the hook. */
  add(hook: (...args: Args) => unknown): () => void {
    if (typeof hook !== 'function') throw new TypeError('A hook must be a function.');
    const own = (...args: Args): unknown => callHook(hook, args);
    this.#hooks = [...this.#hooks, own];
    return () => {
      this.#hooks = this.#hooks.filter((other) => other !== own);
    };
  }
}

/** An error that the hook returns is thrown, and whatever is thrown is safe to look at. */
export function callHook<Args extends unknown[]>(hook: (...args: Args) => unknown, args: Args): unknown {
  try {
    const result = hook(...args);
    return isThenable(result) ? Promise.resolve(result).then(unlessError).catch(rethrow) : unlessError(result);
  } catch (error) {
    return rethrow(error);
  }
}

function rethrow(thrown: unknown): never {
  throw readable(thrown);
}
