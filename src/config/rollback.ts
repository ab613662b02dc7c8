// Going back to an earlier version: when an operator asks, and when a deadline passes.
import { CandidateBuilder } from './candidate-builder.js';
import type { PendingCommit } from './commit/confirmation.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from './commit/history.js';
import type { ConfigContext } from './context.js';
import { SERVER } from './versions.js';

/**
 * Builds the candidate that brings a version's content back.
 *
 * @param keepsInvalid whether a value that no longer fits its record is stored unused, and not refused
 */
export function candidateAt(context: ConfigContext, version: number, keepsInvalid = false): CandidateBuilder {
  const { programs, history, values } = context;
  const builder = new CandidateBuilder(context, true);
  const earlier = history.valuesAt(version);
  for (const [name, end] of history.endsAt(version)) {
    if (end) builder.ends.set(name, end);
    if (!earlier.has(name)) earlier.set(name, values.stored.get(name) ?? null);
  }
  for (const [name, value] of earlier) {
    if (name.startsWith(FILE_PREFIX)) {
      builder.files.set(name.slice(FILE_PREFIX.length), { content: programs.stored.contents.get(String(value)) });
    } else if (name.startsWith(TEMPLATE_PREFIX)) {
      const template = { source: String(programs.stored.contents.get(String(value))), isFromDisk: false };
      builder.files.set(name.slice(TEMPLATE_PREFIX.length), { template });
    } else builder.restore(name, value, keepsInvalid);
  }
  return builder;
}

/**
 * No rule and no participant can refuse this. If a bad push has killed the program, its `apply` fails for the old
 * state too, and undoing that would bring the bad push back.
 */
export async function undoIfOverdue(context: ConfigContext): Promise<void> {
  const { confirmation, versions, history, log } = context;
  const { overdue } = confirmation;
  if (!overdue) return;
  const undoes = overdue.undo_to + 1;
  const comment = commentOn(overdue);
  const builder = candidateAt(context, overdue.undo_to, true);
  // After an attempt that failed, neither the disk nor the state tells what a program has loaded.
  builder.forceFiles(history.filesChangedSince(overdue.undo_to));
  await versions.commit(
    builder.candidate,
    { comment, undoes, meta: [['pending', null]], noUndoFrom: 'prepare', occasion: `While undoing version ${undoes}` },
    overdue.asked_by ? { who: overdue.asked_by } : SERVER,
  );
  log.warn({ version: history.version }, `Rolled back: ${comment}`);
}

function commentOn({ undo_to, push, asked_by }: PendingCommit): string {
  if (push) return `the fleet's push ${push} was taken back`;
  return asked_by
    ? `rollback to version ${undo_to}, asked for while stopped`
    : `version ${undo_to + 1} was not confirmed in time`;
}
