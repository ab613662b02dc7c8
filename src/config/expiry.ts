// Going back when a temporary value's time is up.
import { messageOf } from '../support/thrown.js';
import type { Deadline } from '../support/time.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { ConfigContext } from './context.js';
import { deadlinesOf, isDue } from './records/temporary-values.js';
import { SERVER, type VersionOptions } from './versions.js';

/**
 * Values that were set together end together, and one such group that is refused holds up no other. All wait for a
 * push that awaits confirmation, whose undo would bring them back. The caller must be inside `exclusively`.
 */
export async function endDueValues(context: ConfigContext, options: VersionOptions): Promise<void> {
  if (context.trials.current) return;
  const due = context.temporary.due.flatMap(([, end]) => deadlinesOf(end).filter(isDue));
  for (const time of new Set(due.map(({ until }) => until))) await endValues(context, time, options);
}

/** Ends one such group. It never rejects. */
export async function endValues(context: ConfigContext, time: number, options: VersionOptions = {}): Promise<void> {
  const { temporary, records, holds, versions, log } = context;
  const group = [...temporary.ends].filter(([, end]) => deadlinesOf(end).some(({ until }) => until === time));
  if (group.length === 0) return;
  // A record's other overdue entries go along, so that no hook sees a value that still has them.
  const hasEnded = (one: Deadline): boolean => one.until === time || (isDue(one) && !temporary.refusals.has(one.until));
  const names = group.map(([name]) => name).join(', ');
  try {
    const builder = new CandidateBuilder(context, true);
    for (const [name, before] of group) {
      const { value, end } = temporary.after(name, before, hasEnded);
      // An entry that no longer fits must not send all others back to the default.
      builder.restore(name, value, !before.entries || !records.entries.get(name)?.isSet);
      builder.ends.set(name, end);
    }
    const candidate = { ...builder.validate(), ...holds.atDeadline };
    await versions.commit(candidate, { ...options, comment: 'a temporary value ended' }, SERVER);
    log.info({}, `The time for ${names} is up, and it has gone back`);
  } catch (error) {
    const earlier = temporary.refusals.get(time);
    // An attempt that was cut short knows less of the cause.
    if (earlier && context.pipeline.queue.attempt?.hasGivenWay) return;
    const problem = `${names}: the time is up, but going back was refused. It will be tried again. ${messageOf(error)}`;
    if (problem !== earlier?.message) log.error({}, problem);
    temporary.refusals.set(time, { kind: 'apply_failed', subject: names, message: problem, quotesFile: true });
  }
}
