// What the server commits by itself: at a deadline, and again for as long as that fails.
import { type Deadline, LONGEST_DELAY_MS, msLeft } from '../../support/time.js';
import type { Attempt, CommitQueue } from './queue.js';

const FIRST_RETRY_MS = 2000;
const SLOWEST_RETRY_MS = 30_000;
/** After giving way this often in a row, an attempt gives way only to what is urgent, or it might never end. */
const MOST_INTERRUPTIONS = 5;

/** Runs work in its turn once it is due. If it is still due after that, it has failed, and is retried ever more slowly. */
export class BackgroundTask {
  #timer: NodeJS.Timeout | undefined;
  #running = 0;
  #delayMs = 0;
  #retryAt = 0;
  #interruptions = 0;
  #hasFailed = false;

  constructor(
    private readonly queue: CommitQueue,
    /** Infinity while there is nothing to do. It is asked again before the work is queued. */
    private readonly dueInMs: () => number,
    /** It never rejects. */
    private readonly work: () => Promise<unknown>,
  ) {}

  /** Sets the timer anew, or clears it. It never keeps the process alive. */
  watch(): void {
    clearTimeout(this.#timer);
    if (this.dueInMs() > 0) {
      this.#delayMs = this.#retryAt = this.#interruptions = 0;
      this.#hasFailed = false;
    }
    const ms = this.#waitMs;
    if (this.#running > 0 || ms === Number.POSITIVE_INFINITY) return;
    const wake = (): void => (this.#waitMs > 0 ? this.watch() : void this.run());
    this.#timer = setTimeout(wake, Math.min(Math.ceil(ms), LONGEST_DELAY_MS)).unref();
  }

  /** Makes an attempt now. */
  async run(): Promise<void> {
    clearTimeout(this.#timer);
    const isRetry = this.#hasFailed;
    const rank = this.#interruptions >= MOST_INTERRUPTIONS ? 'change' : isRetry ? 'retry' : 'due';
    const attempt: Attempt = { rank, isRetry, hasGivenWay: false };
    this.#running++;
    await this.queue.runInBackground(this.work, attempt);
    this.#running--;
    this.backOff(attempt.hasGivenWay);
  }

  /** Puts off the next attempt, if the work is still due. */
  backOff(hasGivenWay = false): void {
    this.#hasFailed ||= !hasGivenWay;
    this.#interruptions = hasGivenWay ? this.#interruptions + 1 : 0;
    this.#delayMs = Math.min(2 * this.#delayMs || FIRST_RETRY_MS, SLOWEST_RETRY_MS);
    this.#retryAt = performance.now() + this.#delayMs;
    this.watch();
  }

  get #waitMs(): number {
    return Math.max(this.dueInMs(), this.#retryAt - performance.now(), 0);
  }
}

/** A task for each of several deadlines, so that what was set together ends together, and a failure holds up no other. */
export class DeadlineTasks {
  readonly #tasks = new Map<number, BackgroundTask>();
  #deadlines = new Map<number, Deadline>();

  constructor(
    private readonly queue: CommitQueue,
    /** Ends whatever has this `until`. It never rejects. */
    private readonly end: (until: number) => Promise<unknown>,
    private readonly dueInMs: (deadline: Deadline) => number = msLeft,
  ) {}

  /** Watches these deadlines, and no others. */
  watch(deadlines: Iterable<Deadline>): void {
    this.#deadlines = new Map(Array.from(deadlines, (deadline) => [deadline.until, deadline]));
    for (const until of this.#deadlines.keys()) if (!this.#tasks.has(until)) this.#tasks.set(until, this.#task(until));
    for (const [until, task] of this.#tasks) {
      task.watch();
      if (!this.#deadlines.has(until)) this.#tasks.delete(until);
    }
  }

  async runDue(): Promise<void> {
    const due = [...this.#deadlines.values()].filter((deadline) => this.dueInMs(deadline) <= 0);
    await Promise.all(due.map(({ until }) => this.#tasks.get(until)?.run()));
  }

  #task(until: number): BackgroundTask {
    const dueInMs = (): number => {
      const deadline = this.#tasks.get(until) === task && this.#deadlines.get(until);
      return deadline ? this.dueInMs(deadline) : Number.POSITIVE_INFINITY;
    };
    const task = new BackgroundTask(this.queue, dueInMs, async () => dueInMs() <= 0 && this.end(until));
    return task;
  }
}
