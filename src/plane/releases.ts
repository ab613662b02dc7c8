import type { Logger } from '../support/logger.js';

/** What has been taken, to be let go of in reverse. */
export class Releases {
  readonly #releases: (() => unknown)[] = [];

  push(release: () => unknown): void {
    this.#releases.push(release);
  }

  async run(log: Logger): Promise<void> {
    for (const release of this.#releases.splice(0).reverse()) {
      try {
        await release();
      } catch (error) {
        log.warn({ err: error }, 'Closing did not go cleanly');
      }
    }
  }
}
