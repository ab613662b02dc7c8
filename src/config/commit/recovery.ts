import type { Logger } from '../../support/logger.js';
import { Timer } from '../../support/time.js';
import type { Step } from './step.js';

const FIRST_RETRY_MS = 2000;
const SLOWEST_RETRY_MS = 30_000;

interface FailedStep {
  message: string;
  step: Step;
  delayMs: number;
  timer: Timer;
}

/** Keeps track of the steps that a commit left out of line with the committed state, and has them tried again. */
export class Recovery {
  readonly #failedSteps = new Map<string, FailedStep>();
  readonly #running = new Map<Step, string>();
  #isStopped = false;

  constructor(
    private readonly log: Logger,
    /** Runs the step's `retry` in its turn, if `isStillWanted` by then. It never rejects. */
    private readonly retry: (step: Step, isStillWanted: () => boolean) => Promise<void>,
    private readonly onStatusChange: () => void,
  ) {}

  get problems(): string[] {
    return [...this.#running.values(), ...[...this.#failedSteps.values()].map(({ message }) => message)];
  }

  failed(step: Step, message: string): void {
    const key = keyOf(step);
    const earlier = this.#failedSteps.get(key);
    const delayMs = earlier ? Math.min(2 * earlier.delayMs, SLOWEST_RETRY_MS) : FIRST_RETRY_MS;
    // The first message tells how it came about, which a retry no longer knows.
    const failedStep = { message: earlier?.message ?? message, step, delayMs, timer: earlier?.timer ?? new Timer() };
    this.#failedSteps.set(key, failedStep);
    this.log[earlier ? 'debug' : 'error']({ step: step.label }, message);
    const isStillWanted = (): boolean => !this.#isStopped && this.#failedSteps.get(key) === failedStep;
    if (step.retry) failedStep.timer.set(Date.now() + delayMs, () => void this.retry(step, isStillWanted));
    this.onStatusChange();
  }

  succeeded(step: Step): void {
    if (this.#failedSteps.size === 0) return;
    this.#failedSteps.get(keyOf(step))?.timer.clear();
    if (this.#failedSteps.delete(keyOf(step))) this.onStatusChange();
  }

  /** Nothing can stop a hook, so it is put right once it has ended by itself. */
  async awaitEnd(step: Step, action: Promise<unknown>): Promise<void> {
    const message = `${step.label} ran out of time and is still running. It will be undone once it ends.`;
    this.#running.set(step, message);
    this.log.warn({ step: step.label }, message);
    this.onStatusChange();
    await action.catch(() => {});
    await step.cleanUp?.().catch(() => {});
    await this.retry(step, () => !this.#isStopped);
    this.#running.delete(step);
    this.onStatusChange();
  }

  start(): void {
    this.#isStopped = false;
  }

  stop(): void {
    this.#isStopped = true;
    for (const { timer } of this.#failedSteps.values()) timer.clear();
  }
}

function keyOf({ key, label }: Step): string {
  return key ?? label;
}
