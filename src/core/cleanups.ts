import type { Logger } from '../support/logger.js';

/** The functions that undo what has been set up, which run last first. */
export class Cleanups {
  readonly #cleanups: (() => unknown)[] = [];

  push(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  async run(log: Logger): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0).reverse()) {
      try {
        await cleanup();
      } catch (error) {
        log.warn({ err: error }, 'Closing did not go cleanly');
      }
    }
  }
}
