import type { Progress, RunningJob } from './api.js';
import { ConditionVariable } from './condition-variable.js';

/** Keeps only the latest progress, so that a job runs to its end whether or not anyone iterates. */
export class JobWatcher<Result> implements RunningJob<Result> {
  readonly result: Promise<Result>;
  #latest: Progress | undefined;
  #hasEnded = false;
  readonly #changed = new ConditionVariable();
  #cancel: (() => void) | undefined;
  #isCancelled = false;

  constructor(run: (watcher: JobWatcher<Result>) => Promise<Result>) {
    this.result = run(this).finally(() => {
      this.#hasEnded = true;
      this.#changed.notifyAll();
    });
    // A caller who is still iterating has not had the chance to handle an error.
    this.result.catch(() => {});
  }

  report(progress: Progress): void {
    this.#latest = progress;
    this.#changed.notifyAll();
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
    let seen: Progress | undefined;
    while (this.#latest !== seen || !this.#hasEnded) {
      if (this.#latest === seen) await this.#changed.wait();
      else {
        seen = this.#latest as Progress;
        yield seen;
      }
    }
    await this.result;
  }
}
