import type { StatusProblem } from '../../problems/problems.js';
import type { Logger } from '../../support/logger.js';
import { BackgroundTask } from './background.js';
import type { CommitQueue } from './queue.js';
import type { Step } from './step.js';

interface FailedStep {
  message: string;
  step: Step;
  task: BackgroundTask;
}

/** Keeps track of the steps that a commit left out of line with the committed state, and has them tried again. */
export class Recovery {
  readonly #failedSteps = new Map<string, FailedStep>();
  readonly #running = new Map<Step, string>();
  #isStopped = false;

  constructor(
    private readonly log: Logger,
    private readonly queue: CommitQueue,
    /** Runs the step's `retry`. It is called in its turn, and never rejects. */
    private readonly retry: (step: Step) => Promise<void>,
    private readonly onStatusChange: () => void,
  ) {}

  get problems(): StatusProblem[] {
    const running = [...this.#running].map(([step, message]) => ({ step, message }));
    return [...running, ...this.#failedSteps.values()].map(({ step, message }) => ({
      kind: 'apply_failed',
      subject: step.label,
      message,
      quotesFile: step.quotesFile,
    }));
  }

  failed(step: Step, message: string): void {
    const key = keyOf(step);
    const earlier = this.#failedSteps.get(key);
    // The first message tells how it came about, which a retry no longer knows.
    const failedStep = { message: earlier?.message ?? message, step, task: earlier?.task ?? this.#taskFor(key) };
    this.#failedSteps.set(key, failedStep);
    this.log[earlier ? 'debug' : 'error']({ step: step.label }, message);
    if (earlier) failedStep.task.watch();
    else failedStep.task.backOff();
    this.onStatusChange();
  }

  succeeded(step: Step): void {
    if (this.#failedSteps.size === 0) return;
    const earlier = this.#failedSteps.get(keyOf(step));
    if (!earlier) return;
    this.#failedSteps.delete(keyOf(step));
    earlier.task.watch();
    this.onStatusChange();
  }

  /** Nothing can stop a hook, so it is put right once it has ended by itself. */
  async awaitEnd(step: Step, action: Promise<unknown>): Promise<void> {
    const message = `${step.label} ran out of time and is still running. It will be undone once it ends.`;
    this.#running.set(step, message);
    this.log.warn({ step: step.label }, message);
    this.onStatusChange();
    await action.catch(() => {});
    await step.cleanUp?.().catch(() => {});
    const retry = async (): Promise<unknown> => this.#isStopped || this.retry(step);
    await this.queue.runInBackground(retry, { rank: 'retry', isRetry: true, hasGivenWay: false });
    this.#running.delete(step);
    this.onStatusChange();
  }

  start(): void {
    this.#isStopped = false;
  }

  stop(): void {
    this.#isStopped = true;
    this.watch();
  }

  /** Sets the timer of each failed step anew, or clears it. */
  watch(): void {
    for (const { task } of this.#failedSteps.values()) task.watch();
  }

  #taskFor(key: string): BackgroundTask {
    const wanted = (): Step | undefined => {
      const failed = this.#failedSteps.get(key);
      return !this.#isStopped && failed?.task === task && failed.step.retry ? failed.step : undefined;
    };
    const retry = async (): Promise<void> => {
      const step = wanted();
      if (step) await this.retry(step);
    };
    const task: BackgroundTask = new BackgroundTask(this.queue, () => (wanted() ? 0 : Number.POSITIVE_INFINITY), retry);
    return task;
  }
}

function keyOf({ key, label }: Step): string {
  return key ?? label;
}
