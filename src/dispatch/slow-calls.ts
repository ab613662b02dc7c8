import type { StatusProblem } from '../problems/problems.js';
import type { Logger } from '../support/logger.js';
import { BUILT_IN } from './registry.js';
import type { Task } from './task.js';

const SLOW_MS = 1000;

/** Tells the operator, and once the service's author, of a handler that holds up the queue. */
export class SlowCalls {
  problems: StatusProblem[] = [];
  readonly #logged = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly log: Logger,
    private readonly onStatusChange: () => void,
  ) {}

  /** For the call that has the queue, once its handler has begun to wait. */
  watch(task: Task): void {
    this.#timer = setTimeout(() => this.#report(task), SLOW_MS).unref();
  }

  /** For when that call has let go of the queue. */
  clear(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.problems.length === 0) return;
    this.problems = [];
    this.onStatusChange();
  }

  #report({ call: { method: name }, method, who }: Task): void {
    const since = new Date(Date.now() - SLOW_MS).toISOString();
    const message = `${name}, called by ${who.name}, has run since ${since}. Other changes wait for it, and so would a drain.`;
    this.problems = [{ kind: 'slow_call', subject: name, message }];
    this.onStatusChange();
    if (method?.info.provider === BUILT_IN || this.#logged.has(name)) return;
    this.#logged.add(name);
    this.log.warn({ method: name }, `${name} has held up the queue for a second. It could be concurrent, or a job.`);
  }
}
