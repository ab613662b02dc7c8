// Going back to an earlier version: when an operator asks, and when a deadline passes.
import { CandidateBuilder } from './candidate-builder.js';
import type { Candidate } from './commit/candidate.js';
import { Contents, decodeContent } from './commit/contents.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from './commit/history.js';
import { type Trial, undoWritesOf } from './commit/trials.js';
import type { ConfigContext } from './context.js';
import { SERVER } from './versions.js';

interface RestoreOptions {
  /** A value that no longer fits its record is stored unused, and not refused. */
  keepsInvalid?: boolean;
  /** The templates count as the ones last read, so that those on disk are new again. */
  isFromDisk?: boolean;
  /** The names to bring back, if not all. */
  only?: ReadonlySet<string>;
}

/** Builds the candidate that brings a version's content back. */
export function candidateAt(context: ConfigContext, version: number, options: RestoreOptions = {}): CandidateBuilder {
  const { keepsInvalid = false, isFromDisk = false, only } = options;
  const { store, history, values } = context;
  const contents = new Contents(store);
  const builder = new CandidateBuilder(context, true);
  const earlier = history.valuesAt(version);
  for (const [name, end] of history.endsAt(version)) {
    if (only && !only.has(name)) continue;
    builder.ends.set(name, end);
    if (!earlier.has(name)) earlier.set(name, values.stored.get(name) ?? null);
  }
  for (const [name, value] of earlier) {
    if (only && !only.has(name)) continue;
    if (name.startsWith(FILE_PREFIX)) {
      builder.files.set(name.slice(FILE_PREFIX.length), { content: contents.get(String(value)), restores: version });
    } else if (name.startsWith(TEMPLATE_PREFIX)) {
      const template = { source: String(contents.get(String(value))), isFromDisk };
      builder.files.set(name.slice(TEMPLATE_PREFIX.length), { template });
    } else builder.restore(name, value, keepsInvalid);
  }
  const trial = context.trials.current;
  for (const [name, edit] of (trial?.undoTo === version && trial.stored.edits) || [])
    builder.files.set(name, { ...builder.files.get(name), edit: decodeContent(edit), force: true });
  return builder;
}

/** A sentence on each file that the candidate would bring back, if it were still declared as it was. */
export function unrestoredIn(files: ConfigContext['files'], candidate: Candidate): string[] {
  return [...(candidate.files ?? [])].flatMap(([name, { content, template }]) => {
    const file = files.find(name);
    if (!(file?.templatePath ? content !== undefined : template || (!file && content !== undefined))) return [];
    const how = file ? ` with${file.templatePath ? 'out' : ''} a template` : '';
    return `${name}: it is not restored, since it is no longer declared${how}.`;
  });
}

/** What sets the undo of a trial apart from any other way back to its version. */
export function asUndoOf({ stored }: Trial): Candidate {
  return { overridesHolds: true, pinsDefaults: true, keptFiles: new Set(stored.kept_files) };
}

/**
 * No rule and no participant can refuse this. If a bad push has killed the program, its `apply` fails for the old
 * state too, and undoing that would bring the bad push back.
 */
export async function undoTrial(context: ConfigContext, trial: Trial): Promise<void> {
  const { versions, history, log } = context;
  const undoes = trial.undoTo + 1;
  const builder = candidateAt(context, trial.undoTo, { keepsInvalid: true, isFromDisk: !!trial.stored.source });
  const comment = [trial.judge.undoComment(trial), ...unrestoredIn(context.files, builder.candidate)].join('; ');
  // After an attempt that failed, neither the disk nor the state tells what a program has loaded.
  builder.forceFiles(history.filesChangedSince(trial.undoTo));
  await versions.commit(
    { ...builder.candidate, ...asUndoOf(trial) },
    {
      comment,
      undoes,
      restart: trial.stored.restarted,
      writes: undoWritesOf(trial),
      noUndoFrom: 'prepare',
      occasion: `While undoing version ${undoes}`,
    },
    trial.stored.asked_by ? { who: trial.stored.asked_by } : SERVER,
  );
  log.warn({ version: history.version }, `Rolled back: ${comment}`);
}
