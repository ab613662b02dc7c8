import type { Progress, RunningJob } from './api.js';

/** Keeps only the latest progress, so that a job runs to its end whether or not anyone iterates. */
export class JobWatcher<Result> implements RunningJob<Result> {
  readonly result: Promise<Result>;
  #latest: Progress | undefined;
  #hasEnded = false;
  #wake: (() => void) | undefined;
  #cancel: (() => void) | undefined;
  #isCancelled = false;

  constructor(run: (watcher: JobWatcher<Result>) => Promise<Result>) {
    this.result = run(this).finally(() => {
      this.#hasEnded = true;
      this.#wake?.();
    });
    // A caller who is still iterating has not had the chance to handle a failure.
    this.result.catch(() => {});
  }

  report(progress: Progress): void {
    this.#latest = progress;
    this.#wake?.();
  }

  /** Runs `cancel` at once if the caller has already asked for it. */
  onCancel(cancel: () => void): void {
    this.#cancel = cancel;
    if (this.#isCancelled) cancel();
  }

  cancel(): void {
    if (!this.#isCancelled && !this.#hasEnded) this.#cancel?.();
    this.#isCancelled = true;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<Progress> {
    while (this.#latest || !this.#hasEnded) {
      const latest = this.#latest;
      this.#latest = undefined;
      if (latest) yield latest;
      else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
    await this.result;
  }
}
