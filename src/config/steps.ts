import { ExecutionError, type Problem, ProblemCode } from '../protocol/errors.js';
import type { Hooks } from '../support/hooks.js';
import { codeOf, messageOf } from '../support/thrown.js';

/** One thing that a commit does to the running service, and how to take it back. */
export interface Step {
  /** Names it in a message: "onChange of shop.pool_size". */
  label: string;
  run(signal: AbortSignal): unknown;
  undo(signal: AbortSignal): unknown;
  /** Its own failure leaves something to undo. */
  undoOnFailure?: boolean;
}

/** A step for each hook, which calls it with the new state and, to undo that, with the old. */
export function hookSteps<Args extends unknown[]>(
  label: string,
  hooks: Hooks<Args>,
  next: NoInfer<Args>,
  previous: NoInfer<Args>,
): Step[] {
  return hooks.all.map((hook) => ({ label, run: () => hook(...next), undo: () => hook(...previous) }));
}

/** What a step threw, as problems. A host that threw an ExecutionError keeps its own codes. */
export function problemsOf(error: unknown, label: string): Problem[] {
  if (error instanceof ExecutionError) return [...error.problems];
  const isDiskFull = ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '');
  return [
    {
      code: isDiskFull ? ProblemCode.NotSaved : ProblemCode.StepFailed,
      message: `${label} failed: ${messageOf(error)}`,
    },
  ];
}

/** Runs work, and gives up on it when the time has passed or `outer` is aborted. */
export function within<T>(
  timeoutMs: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => T,
): Promise<Awaited<T>> {
  return new Promise((resolve, reject) => {
    outer?.throwIfAborted();
    const controller = new AbortController();
    const giveUp = (reason: unknown): void => {
      controller.abort(reason);
      settle();
      reject(reason);
    };
    const onAbort = (): void => giveUp(outer?.reason);
    const timer = setTimeout(() => giveUp(new Error(`it was still running after ${timeoutMs} ms`)), timeoutMs);
    const settle = (): void => {
      clearTimeout(timer);
      outer?.removeEventListener('abort', onAbort);
    };
    outer?.addEventListener('abort', onAbort);
    (async (): Promise<Awaited<T>> => await work(controller.signal))().then(resolve, reject).finally(settle);
  });
}
