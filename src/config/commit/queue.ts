// Whose turn it is to commit. What the server does by itself gives way to whoever waits behind it.
import { Mutex } from '../../support/time.js';

/** Background work gives way to a higher rank. `due` is work that has not failed yet, and `urgent` a drain or a stop. */
const RANKS = ['retry', 'due', 'change', 'urgent'] as const;
export type Rank = (typeof RANKS)[number];

/** How often a running action looks for someone who waits. One that ends sooner is never interrupted. */
const GRACE_MS = 1000;

/** One attempt at background work, as the commits in it see it. */
export interface Attempt {
  readonly rank: Rank;
  /** An earlier attempt failed, and not because it gave way. */
  readonly isRetry: boolean;
  hasGivenWay: boolean;
}

/** Runs work one piece at a time. */
export class CommitQueue {
  /** Set while background work has the turn. */
  attempt: Attempt | undefined;
  readonly #mutex = new Mutex();
  readonly #waiting: Record<Rank, number> = { retry: 0, due: 0, change: 0, urgent: 0 };

  run<T>(work: () => Promise<T>, rank: Rank): Promise<T> {
    this.#waiting[rank]++;
    return this.#mutex.run(() => {
      this.#waiting[rank]--;
      return work();
    });
  }

  /** A retry lets those who wait go first, but only once, since they may never stop coming. */
  async runInBackground<T>(work: () => Promise<T>, attempt: Attempt): Promise<T> {
    const takeTurn = async (): Promise<{ result: T }> => {
      this.attempt = attempt;
      try {
        return { result: await work() };
      } finally {
        this.attempt = undefined;
      }
    };
    const { isRetry, rank } = attempt;
    const done = await this.run(async () => (isRetry && this.#isAwaited(rank) ? undefined : takeTurn()), rank);
    return (done ?? (await this.run(takeTurn, rank))).result;
  }

  /** Runs an action, and aborts its signal if it holds up work of a higher rank. */
  async interruptibly<T>(rank: Rank, action: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    const timer = setInterval(() => this.#isAwaited(rank) && controller.abort(new GaveWayError()), GRACE_MS);
    return action(controller.signal).finally(() => clearInterval(timer));
  }

  #isAwaited(rank: Rank): boolean {
    return RANKS.slice(RANKS.indexOf(rank) + 1).some((higher) => this.#waiting[higher] > 0);
  }
}

export class GaveWayError extends Error {
  constructor() {
    super('it had not ended when another change was waiting, and gave way.');
  }
}
