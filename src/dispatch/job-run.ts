import { type Job, jobEnding, type Outcome } from '../protocol/call.js';
import type { Problem } from '../protocol/errors.js';
import type { EventAccess, Events } from './events.js';
import type { JobReporter, Task } from './task.js';

const PROGRESS_INTERVAL_MS = 100;
/** A longer result goes to the caller alone, so that the history stays small. */
const LONGEST_KEPT_RESULT = 64 * 1024;

export type Abandon = (problem: Problem) => void;

/** One job: its state, which it reports to its caller and to subscribers. */
export class JobRun implements JobReporter {
  readonly required: EventAccess;
  job: Job;
  /** Let go of when the job ends, since it holds the params and the connection. */
  live: { task: Task; abandon: Abandon } | undefined;
  #throttle: NodeJS.Timeout | undefined;
  #hasChanged = false;

  constructor(
    id: number,
    task: Task,
    abandon: Abandon,
    private readonly events: Events,
    private readonly scrub: (text: string) => string,
  ) {
    const { method } = task.call;
    this.live = { task, abandon };
    this.required = { name: method, access: task.method?.info.access ?? 'write' };
    this.job = {
      id,
      method,
      state: 'waiting',
      who: task.who,
      amount: 0,
      operation: '',
      created: new Date().toISOString(),
    };
    task.reply({ kind: 'accepted', job: this.job });
    this.#publish({});
  }

  start(): void {
    this.#publish({ state: 'running' });
  }

  progress(amount: number, operation = this.job.operation): void {
    if (!this.live) return;
    this.job = { ...this.job, amount: Math.min(1, Math.max(0, Number(amount) || 0)), operation: String(operation) };
    this.#hasChanged = true;
    if (!this.#throttle) this.#reportProgress();
  }

  finish(outcome: Outcome): void {
    this.#reportProgress();
    clearTimeout(this.#throttle);
    this.live = undefined;
    this.#publish(jobEnding(outcome, outcome.kind === 'result' && outcome.json.length <= LONGEST_KEPT_RESULT));
  }

  #reportProgress(): void {
    clearTimeout(this.#throttle);
    this.#throttle = undefined;
    if (!this.#hasChanged) return;
    this.#hasChanged = false;
    this.#publish({ operation: this.scrub(this.job.operation) });
    this.live?.task.reply({ kind: 'progress', job: this.job });
    this.#throttle = setTimeout(() => this.#reportProgress(), PROGRESS_INTERVAL_MS).unref();
  }

  #publish(change: Partial<Job>): void {
    this.job = { ...this.job, ...change };
    this.events.publish('jobs', this.job, this.required);
  }
}
