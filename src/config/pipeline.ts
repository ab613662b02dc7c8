// The one commit path. Whatever changes records, files, host states or the drain state goes through `enact`.
import type { Who } from '../protocol/call.js';
import { ExecutionError, type Problem, ProblemCode } from '../protocol/errors.js';
import type { Store, Writes } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { Turns } from '../support/time.js';
import type { FilePlan, FileRequest, ManagedFiles } from './files/managed-files.js';
import { problemsOf, type Step, within } from './steps.js';

/** Who asks for a change, and whether they still want it. A handler's `call` is one. */
export interface Origin {
  readonly who?: Who;
  readonly signal?: AbortSignal;
}

/** A change that has been validated, and what it takes to carry it out. */
export interface Transition {
  files: FileRequest;
  /** Puts the new values where the service reads them, all in one go, or with `false` the old ones. */
  swap(forward: boolean): void;
  hooks: Step[];
  /** What is to be saved. Asked for once the change is in effect. */
  writes(): Writes;
  /** Shows the saved change to lookups and subscribers. */
  publish(): void;
  /** Masks secrets, the new ones among them. */
  scrub?(text: string): string;
}

export class Pipeline {
  /** Steps whose undoing failed, by label, until they next succeed. */
  readonly failedUndos = new Map<string, string>();
  readonly #turns = new Turns();

  constructor(
    private readonly store: Store,
    private readonly files: ManagedFiles,
    private readonly stepTimeoutMs: number,
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
    private readonly onTrouble: () => void,
  ) {}

  /** Changes are built and enacted one at a time, so that each sees the result of the one before. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#turns.take(work);
  }

  /**
   * Checks, applies, saves and publishes. If a step fails, those before it are undone, last first.
   * The caller must be inside `exclusively`.
   *
   * @throws ExecutionError
   */
  async enact(transition: Transition, origin: Origin, dryRun = false): Promise<void> {
    const scrub = transition.scrub ?? this.scrub;
    const done: Step[] = [];
    let plan: FilePlan | undefined;
    let label = 'The change';
    let isSwapped = false;
    try {
      plan = await this.files.plan(transition.files);
      for (const step of plan.checks) {
        label = step.label;
        await within(this.stepTimeoutMs + plan.timeoutMs, origin.signal, step.run);
      }
      if (dryRun) return;
      if (plan.intent) await this.store.write(mergeWrites(plan.intent));
      transition.swap(true);
      isSwapped = true;
      for (const step of [...transition.hooks, ...plan.installs]) {
        label = step.label;
        if (step.undoOnFailure) done.push(step);
        await within(this.stepTimeoutMs + plan.timeoutMs, origin.signal, step.run);
        if (!step.undoOnFailure) done.push(step);
      }
      // A caller who was told that the time had run out must not find the change made after all.
      origin.signal?.throwIfAborted();
      const writes = mergeWrites(plan.writes, transition.writes());
      if (Object.keys(writes).length > 0) await this.store.write(writes);
      for (const step of done) this.failedUndos.delete(step.label);
      plan.publish();
      transition.publish();
    } catch (error) {
      const problems = problemsOf(error, label);
      if (isSwapped) transition.swap(false);
      problems.push(...(await this.#undo(done, isSwapped ? plan : undefined, scrub)));
      throw new ExecutionError(problems.map(({ code, message }) => ({ code, message: scrub(message) })));
    } finally {
      await plan?.discard();
    }
  }

  async #undo(done: Step[], plan: FilePlan | undefined, scrub: (text: string) => string): Promise<Problem[]> {
    const problems: Problem[] = [];
    for (const step of done.toReversed()) {
      try {
        await within(this.stepTimeoutMs + (plan?.timeoutMs ?? 0), undefined, step.undo);
      } catch (error) {
        const cause = problemsOf(error, step.label).map(({ message }) => message);
        const message = scrub(
          `Undoing the change failed too, so the service may not match its configuration. ${cause.join(' ')}`,
        );
        this.failedUndos.set(step.label, message);
        this.log.error({ step: step.label }, message);
        problems.push({ code: ProblemCode.StepFailed, message });
      }
    }
    if (problems.length > 0) this.onTrouble();
    // If this write fails, the next start merely applies the files once more.
    else if (plan?.intent) await this.store.write(plan.undone).catch(() => {});
    return problems;
  }
}

/** One transaction that does what these would in turn, without the tables that none of them changes. */
export function mergeWrites(...parts: Writes[]): Writes {
  const merged: Writes = {};
  for (const [table, entries] of parts.flatMap((part) => Object.entries(part))) {
    if (entries.length > 0) merged[table] = merged[table]?.concat(entries) ?? entries;
  }
  return merged;
}
