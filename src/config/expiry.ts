// Going back when a temporary value's time is up.
import { messageOf } from '../support/thrown.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { ConfigContext } from './context.js';
import { SERVER, type VersionOptions } from './versions.js';

/**
 * Values that were set together end together, and one such group that is refused holds up no other. All wait for a
 * push that awaits confirmation, whose undo would bring them back. The caller must be inside `exclusively`.
 */
export async function endDueValues(context: ConfigContext, options: VersionOptions = {}): Promise<void> {
  const { temporary, confirmation, versions, log } = context;
  if (confirmation.pending) return;
  const { due } = temporary;
  const problems: string[] = [];
  for (const time of new Set(due.map(([, { until }]) => until))) {
    const group = due.filter(([, { until }]) => until === time);
    const names = group.map(([name]) => name).join(', ');
    const builder = new CandidateBuilder(context, true);
    for (const [name, { value }] of group) builder.restore(name, value, true);
    try {
      await versions.commit(builder.validate(), { ...options, comment: 'a temporary value ended' }, SERVER);
      log.info({}, `The time for ${names} is up, and it has gone back`);
    } catch (error) {
      const problem = `${names}: the time is up, but going back was refused. It will be tried again. ${messageOf(error)}`;
      if (!temporary.problems.includes(problem)) log.error({}, problem);
      problems.push(problem);
    }
  }
  temporary.problems = problems;
}
