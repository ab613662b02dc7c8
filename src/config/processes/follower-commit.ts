import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { Step } from '../commit/step.js';

const UNDONE = { code: ProblemCode.Cancelled, message: 'The leader undid the change.' };
const GATES = ['prepare', 'install', 'apply'] as const;

/** A commit whose last step waits, at the end of each phase, until the leader asks for the next. */
export class GatedCommit {
  readonly #controller = new AbortController();
  /** The gate at which the commit is to wait next. Past the last, it runs to its end. */
  #goal = 0;
  #ended: Promise<void> = Promise.resolve();
  #onArrival: (() => void) | undefined;
  #resume: (() => void) | undefined;

  get isApplying(): boolean {
    return this.#goal >= GATES.indexOf('apply');
  }

  /** Resolves once the commit is prepared. */
  start(run: (lastStep: Step, signal: AbortSignal) => Promise<void>): Promise<void> {
    const step: Step = {
      label: 'The leader',
      extraTimeMs: Number.POSITIVE_INFINITY,
      stopTimeMs: 1000,
      actions: Object.fromEntries(GATES.map((phase, at) => [phase, () => this.#waitAt(at)])),
    };
    this.#ended = run(step, this.#controller.signal);
    return this.passThrough('prepare');
  }

  passThrough(phase: (typeof GATES)[number]): Promise<void> {
    return this.#runTo(GATES.indexOf(phase));
  }

  finish(): Promise<void> {
    return this.#runTo(GATES.length);
  }

  /** Rejects only with what went wrong in undoing. */
  async undo(): Promise<void> {
    this.#controller.abort(new ExecutionError([UNDONE]));
    await this.finish().catch((error) => {
      const [cause, ...undoProblems] = error instanceof ExecutionError ? error.problems : [];
      if (cause?.message === UNDONE.message && undoProblems.length > 0) throw new ExecutionError(undoProblems);
    });
  }

  #runTo(gate: number): Promise<void> {
    this.#goal = gate;
    const arrived = new Promise<void>((resolve) => {
      this.#onArrival = resolve;
    });
    this.#resume?.();
    return Promise.race([arrived, this.#ended]);
  }

  #waitAt(gate: number): Promise<void> | undefined {
    if (gate !== this.#goal) return undefined;
    return new Promise((resolve) => {
      this.#resume = resolve;
      this.#onArrival?.();
    });
  }
}
