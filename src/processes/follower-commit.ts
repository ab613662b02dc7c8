import type { Step } from '../config/commit/step.js';
import type { Effects, InMemoryCommits, Proposal } from '../config/in-memory.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';

const UNDONE = { code: ProblemCode.Cancelled, message: 'The leader undid the change.' };
const PAUSING_PHASES = ['prepare', 'install', 'apply'] as const;

/**
 * A follower's part of a commit. It pauses after each phase, until the leader asks for the next. Each call resolves
 * once the follower has done that, and rejects if it refuses.
 */
export class FollowerCommit {
  readonly #controller = new AbortController();
  /** The index of the phase after which the commit is to pause. Past the last, it runs to its end. */
  #nextPause = 0;
  #ended: Promise<void> = Promise.resolve();
  #onPause: (() => void) | undefined;
  #resume: (() => void) | undefined;

  async prepare(inMemory: InMemoryCommits, proposal: Proposal): Promise<Effects> {
    let effects: Effects = { hasHooks: false, restartRequired: [] };
    const step: Step = {
      label: 'The leader',
      extraTimeMs: Number.POSITIVE_INFINITY,
      stopTimeMs: 1000,
      actions: Object.fromEntries(PAUSING_PHASES.map((phase, at) => [phase, () => this.#waitAt(at)])),
    };
    this.#ended = inMemory.commit(proposal, this.#controller.signal, (planned) => {
      effects = planned;
      return step;
    });
    await this.runThrough('prepare');
    return effects;
  }

  runThrough(phase: (typeof PAUSING_PHASES)[number]): Promise<void> {
    return this.#runTo(PAUSING_PHASES.indexOf(phase));
  }

  finish(): Promise<void> {
    return this.#runTo(PAUSING_PHASES.length);
  }

  /** Rejects only with what went wrong in undoing. */
  async undo(): Promise<void> {
    this.#controller.abort(new ExecutionError([UNDONE]));
    await this.finish().catch((error) => {
      const [cause, ...undoProblems] = error instanceof ExecutionError ? error.problems : [];
      if (cause?.message === UNDONE.message && undoProblems.length > 0) throw new ExecutionError(undoProblems);
    });
  }

  /**
   * Ends a commit whose outcome the leader will not tell. Hooks that have run are not undone yet, since the commit
   * has most likely been saved. `catchUp` puts it right either way.
   */
  abandon(): void {
    const isApplying = this.#nextPause >= PAUSING_PHASES.indexOf('apply');
    (isApplying ? this.finish() : this.undo()).catch(() => {});
  }

  #runTo(pause: number): Promise<void> {
    this.#nextPause = pause;
    const paused = new Promise<void>((resolve) => {
      this.#onPause = resolve;
    });
    this.#resume?.();
    return Promise.race([paused, this.#ended]);
  }

  #waitAt(pause: number): Promise<void> | undefined {
    if (pause !== this.#nextPause) return undefined;
    return new Promise((resolve) => {
      this.#resume = resolve;
      this.#onPause?.();
    });
  }
}
