// One commit: takes its steps through the phases, and back again if one fails.
import { ExecutionError, type Problem, ProblemCode } from '../../protocol/errors.js';
import { mergeWrites, type Store, type Writes } from '../../state/store.js';
import type { Logger } from '../../support/logger.js';
import { maskedError } from '../../support/masked-error.js';
import { within } from '../../support/time.js';
import { type CommitQueue, GaveWayError, type Rank } from './queue.js';
import type { Recovery } from './recovery.js';
import { type Action, PHASES, type Phase, problemsOf, type Step } from './step.js';

/** The phase that a step must have begun for each phase of its undo to run. */
const UNDO_PHASES = [
  ['install', 'install'],
  ['apply', 'apply'],
  ['verify', 'apply'],
] as const;

export interface CommitOptions {
  signal?: AbortSignal | undefined;
  dryRun?: boolean | undefined;
  /** From this phase on, a step that fails undoes nothing: it is reported and tried again, and the commit goes on. */
  noUndoFrom?: Phase | undefined;
  /** Says in such a report what was being done: "At start-up". */
  occasion?: string | undefined;
}

export interface CommitContext {
  /** Undefined if another process saves the commit. */
  store: Store | undefined;
  recovery: Recovery;
  queue: CommitQueue;
  log: Logger;
  actionTimeoutMs: number;
  scrub(text: string, more?: unknown[]): string;
}

export class Commit {
  readonly #begun = { install: new Set<Step>(), apply: new Set<Step>() };
  /** Steps with an action that ran out of time and is still running. `Recovery` handles them from then on. */
  readonly #timedOut = new Set<Step>();
  readonly #failedSteps = new Map<Step, Problem[]>();
  #canUndo = true;
  #hasSavedIntent = false;

  constructor(
    private readonly steps: readonly Step[],
    private readonly options: CommitOptions,
    private readonly context: CommitContext,
  ) {}

  /** @throws ExecutionError */
  async run(): Promise<void> {
    try {
      await this.#refuseIfUnsavable();
      for (const phase of PHASES) {
        if (phase === this.options.noUndoFrom) this.#canUndo = false;
        if (phase === 'install' && this.options.dryRun) return;
        if (phase === 'install') await this.#saveIntent();
        await this.#runPhase(phase);
      }
      // A caller who was told that the time had run out must not find the change made after all.
      if (this.#canUndo) this.options.signal?.throwIfAborted();
      await this.#save(this.steps.map((step) => step.writes?.()));
      for (const step of this.steps) step.publish?.();
      this.#reportFailedSteps();
    } catch (error) {
      const problems = [...problemsOf(error, 'The change'), ...(this.#canUndo ? await this.#undo() : [])];
      throw new ExecutionError(problems.map(({ code, message }) => ({ code, message: this.#scrub(message) })));
    } finally {
      for (const step of this.steps.toReversed()) {
        if (step.cleanUp && !this.#timedOut.has(step)) await step.cleanUp().catch(() => {});
      }
    }
  }

  async #runPhase(phase: Phase): Promise<void> {
    for (const step of this.steps) {
      const action = step.actions[phase];
      if (!action || this.#timedOut.has(step)) continue;
      // What was never applied is not worth waiting for.
      if (phase === 'verify' && this.#failedSteps.has(step)) continue;
      if (phase === 'install' || phase === 'apply') this.#begun[phase].add(step);
      const problems = await this.#perform(
        step,
        action,
        this.#canUndo ? this.options.signal : undefined,
        this.#rankIn(phase),
      );
      if (problems && this.#canUndo) throw new ExecutionError(problems);
      if (problems) this.#failedSteps.set(step, [...(this.#failedSteps.get(step) ?? []), ...problems]);
    }
  }

  /** Everything is back in place before anything is applied again. */
  async #undo(): Promise<Problem[]> {
    const failedSteps = new Map<Step, Problem[]>();
    for (const [phase, needed] of UNDO_PHASES) {
      for (const step of [...this.#begun[needed]].reverse()) {
        const action = step.undo?.[phase];
        if (!action || this.#timedOut.has(step) || failedSteps.has(step)) continue;
        if (phase === 'verify' && this.context.queue.attempt?.hasGivenWay) continue;
        const problems = await this.#perform(step, action, undefined, this.#rankIn(phase) && 'due');
        if (problems) failedSteps.set(step, problems);
      }
    }
    if (this.#hasSavedIntent) {
      const undone = this.steps.filter((step) => !failedSteps.has(step) && !this.#timedOut.has(step));
      // If this write fails, the next start merely applies the files once more.
      await this.#save(undone.map((step) => step.undoneWrites?.())).catch(() => {});
    }
    return [...failedSteps].map(([step, problems]) => this.#reportFailedUndo(step, problems));
  }

  #reportFailedUndo(step: Step, problems: Problem[]): Problem {
    const isLeftChanged = step.isLeftChanged?.() ?? true;
    const lead = isLeftChanged
      ? 'Undoing the change failed too, so the service may not match its configuration.'
      : 'The old state is back in place, but that did not cure it.';
    const message = this.#scrub(`${lead} ${sentencesOf(problems)}`);
    if (!isLeftChanged) this.context.log.warn({ step: step.label }, message);
    else if (!this.#timedOut.has(step)) this.context.recovery.failed(step, message);
    return { code: ProblemCode.StepFailed, message };
  }

  #reportFailedSteps(): void {
    const { recovery } = this.context;
    for (const step of this.steps) {
      if (this.#timedOut.has(step)) continue;
      const problems = this.#failedSteps.get(step);
      if (!problems) recovery.succeeded(step);
      else
        recovery.failed(
          step,
          this.#scrub(`${this.options.occasion}, ${sentencesOf(problems)} It will be tried again.`),
        );
    }
  }

  /**
   * The rank that background work has in a phase, or nothing if it does not give way there. Until the work has failed,
   * whatever changes the service or a program runs to its end.
   */
  #rankIn(phase: Phase): Rank | undefined {
    const { attempt } = this.context.queue;
    const givesWay =
      phase === 'apply' ? attempt?.isRetry : phase === 'verify' || (phase !== 'install' && this.#canUndo);
    return givesWay ? attempt?.rank : undefined;
  }

  /** Gives the action's problems, if it fails. With a rank, it gives way to a higher one. */
  async #perform(
    step: Step,
    action: Action,
    signal: AbortSignal | undefined,
    rank: Rank | undefined,
  ): Promise<Problem[] | undefined> {
    let running: Promise<unknown> | undefined;
    const start = (inner: AbortSignal): Promise<unknown> => {
      running = (async () => action(inner))()
        .catch((error) => {
          if (step.isHook) this.#logThrown(step, error);
          throw error;
        })
        .finally(() => {
          running = undefined;
        });
      return running;
    };
    const { queue, actionTimeoutMs } = this.context;
    const run = (outer: AbortSignal | undefined): Promise<unknown> =>
      within(actionTimeoutMs + (step.extraTimeMs ?? 0), outer, start);
    try {
      await (rank ? queue.interruptibly(rank, run) : run(signal));
      return undefined;
    } catch (error) {
      if (error instanceof GaveWayError && queue.attempt) queue.attempt.hasGivenWay = true;
      if (running && step.stopTimeMs) await within(step.stopTimeMs, undefined, () => running).catch(() => {});
      if (running) {
        this.#timedOut.add(step);
        void this.context.recovery.awaitEnd(step, running);
      }
      return problemsOf(error, step.label);
    }
  }

  #logThrown({ label }: Step, error: unknown): void {
    this.context.log.error({ step: label, err: maskedError(error, (text) => this.#scrub(text)) }, 'A hook threw');
  }

  /**
   * Background work is tried again and again, and must not run its hooks and commands each time for nothing. Only the
   * first attempt at what nothing can refuse goes ahead, so that a full disk does not keep a bad push in service.
   */
  async #refuseIfUnsavable(): Promise<void> {
    const { queue, store } = this.context;
    if (!queue.attempt || (this.options.noUndoFrom && !queue.attempt.isRetry)) return;
    const writes = mergeWrites(...this.steps.flatMap((step) => [step.intent?.() ?? {}, step.writes?.() ?? {}]));
    if (Object.keys(writes).length > 0) await store?.checkWritable(writes);
  }

  async #saveIntent(): Promise<void> {
    try {
      await this.#save(this.steps.map((step) => step.intent?.()));
      this.#hasSavedIntent = true;
    } catch (error) {
      if (this.#canUndo) throw error;
    }
  }

  async #save(parts: (Writes | undefined)[]): Promise<void> {
    const writes = mergeWrites(...parts.filter((part) => part !== undefined));
    if (Object.keys(writes).length > 0) await this.context.store?.write(writes);
  }

  #scrub(text: string): string {
    return this.context.scrub(
      text,
      this.steps.flatMap((step) => step.secrets ?? []),
    );
  }
}

function sentencesOf(problems: Problem[]): string {
  return problems.map(({ message }) => message).join(' ');
}
