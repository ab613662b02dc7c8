import type { Hooks } from '../../support/hooks.js';
import type { Step } from './step.js';

interface HookCalls<Args> {
  /** The arguments for the change. */
  next: Args;
  /** The arguments that lead from the change to whatever is in place when this is called. */
  current(): Args;
}

/** A step for each hook. One that throws is taken to have changed nothing, and so is not undone. */
export function hookSteps<Args extends unknown[]>(
  label: string,
  hooks: Hooks<Args>,
  calls: HookCalls<NoInfer<Args>>,
): Step[] {
  return hooks.all.map((hook, at) => {
    const key = `${label} ${at}`;
    const catchUp = (): unknown => hooks.all.includes(hook) && hook(...calls.current());
    const retry = (): Step[] => [{ label, key, actions: { apply: catchUp }, retry }];
    let hasRun = false;
    const apply = async (): Promise<void> => {
      await hook(...calls.next);
      hasRun = true;
    };
    return { label, key, isHook: true, actions: { apply }, undo: { apply: () => hasRun && catchUp() }, retry };
  });
}
