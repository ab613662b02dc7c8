// The ways to change the configuration. Each builds a candidate and commits it, and its caller has the queue's turn.
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { mergeWrites } from '../state/store.js';
import { refuseUnknownKeys } from '../support/options.js';
import { isoTimeOf } from '../support/time.js';
import { isMap } from '../support/values.js';
import type { CommitRequest, CommitResult, RevertRequest, RollbackRequest } from './api.js';
import type { Candidate } from './commit/candidate.js';
import { FILE_PREFIX } from './commit/history.js';
import type { Origin } from './commit/pipeline.js';
import { undoWritesOf } from './commit/trials.js';
import type { ConfigContext } from './context.js';
import { diffFiles } from './files/diff.js';
import { scrubWith } from './records/record-values.js';
import { bakeOf, candidateFor, checkRequest, deadlineFor, holdBy, trialOf, withNotes } from './request.js';
import { asUndoOf, candidateAt, unrestoredIn } from './rollback.js';
import type { VersionOptions } from './versions.js';

/** Counts a change that is refused, unless it was a dry run. */
export async function counted<T>(context: ConfigContext, request: unknown, change: () => Promise<T>): Promise<T> {
  try {
    return await change();
  } catch (error) {
    if (!(isMap(request) && request.dryRun)) context.versions.onOutcome?.('refused');
    throw error;
  }
}

export async function commitRequest(
  context: ConfigContext,
  request: CommitRequest,
  origin: Origin,
  { isSource, ends = new Map(), ...more }: VersionOptions & Pick<Candidate, 'ends'> & { isSource?: boolean } = {},
): Promise<CommitResult> {
  checkRequest(request);
  const { comment, dryRun, noApply } = request;
  await makeWay(context, request);
  const deadline = deadlineFor(request);
  const trial = trialOf(request);
  const builder = await candidateFor(context, request, deadline);
  for (const [name, end] of ends) builder.ends.set(name, end);
  if (isSource) builder.asSource();
  const hold = request.hold && holdBy(origin, scrubWith(builder.candidate, context.records, comment ?? ''), deadline);
  const files = [...Object.keys({ ...request.files, ...request.templates }), ...(request.adopt ?? [])].map(
    (name) => FILE_PREFIX + name,
  );
  if (hold) for (const name of [...builder.storedForms.keys(), ...files]) builder.holds.set(name, hold);
  const result = await commitCandidate(
    context,
    { ...builder.validate(), overwrite: request.overwrite, noApply },
    { trial, bake: bakeOf(request), ...more, comment, dryRun, restart: request.restart },
    origin,
  );
  return withNotes(deadline ? { ...result, until: isoTimeOf(deadline) } : result, builder.notes);
}

export async function rollBack(
  context: ConfigContext,
  request: RollbackRequest,
  origin: Origin,
  why = '',
): Promise<CommitResult> {
  const { history, trials } = context;
  refuseUnknownKeys('rollback', request, ['restart', 'overwrite', 'version', 'ifVersion', 'dryRun', 'bakeSeconds']);
  refuseUnlessAt(context, request.ifVersion);
  const bake = bakeOf(request);
  if (!request.dryRun && request.version !== undefined && request.version !== trials.current?.undoTo)
    await trials.giveWay();
  const { undone, version } = history;
  const trial = trials.current;
  if (request.version === undefined && undone !== undefined && !trial) {
    const note = `Version ${undone} is already undone (${history.list(1)[0]?.comment}). To bring it back, roll back to ${undone} by its number.`;
    return { version, changes: [], restartRequired: [], notes: [note] };
  }
  const target = request.version ?? trial?.undoTo ?? version - 1;
  const options = {
    comment: `rollback to version ${target}${why}`,
    writes: trial && mergeWrites(undoWritesOf(trial), trial.judge.rollbackWrites?.(trial) ?? {}),
    dryRun: request.dryRun,
    restart: request.restart || trial?.stored.restarted,
    undoes: trial?.judge.inherits && target === trial.undoTo ? version : undefined,
  };
  const candidate = {
    ...candidateAt(context, target, { isFromDisk: !!trial?.stored.source }).validate(),
    overwrite: request.overwrite,
    ...(target === trial?.undoTo && asUndoOf(trial)),
  };
  // A bake that failed would bring back a change that nobody has judged.
  const result = await commitCandidate(context, candidate, { ...options, bake: trial ? undefined : bake }, origin);
  return withNotes(result, trial && bake ? ['This rollback ends a trial, so it is not baked.'] : []);
}

export async function revert(context: ConfigContext, request: RevertRequest, origin: Origin): Promise<CommitResult> {
  const { history, trials } = context;
  refuseUnknownKeys('revert', request, [
    'restart',
    'overwrite',
    'version',
    'ifVersion',
    'dryRun',
    'comment',
    'bakeSeconds',
  ]);
  const { version, restart, overwrite, dryRun, comment } = request;
  refuseUnlessAt(context, request.ifVersion);
  const why = comment ? `: ${comment}` : '';
  // A rollback is the same for the latest version, and knows what to do about a trial.
  if (version === undefined || (trials.current?.undoTo === version - 1 && version === history.version))
    return rollBack(context, { restart, overwrite, dryRun, bakeSeconds: request.bakeSeconds }, origin, why);
  await makeWay(context, request);
  const names = new Set(history.namesChangedBy(version));
  const since = history.between(version, history.version).changes.filter(({ name }) => names.has(name));
  if (since.length > 0) {
    throw new ExecutionError(
      since.slice(0, 100).map(({ name }) => ({
        code: ProblemCode.VersionConflict,
        message: `${name}: it has changed since version ${version}, so nothing was reverted. "sockctl config diff ${version}" shows how.`,
      })),
    );
  }
  const candidate = { ...candidateAt(context, version - 1, { only: names }).validate(), overwrite };
  const options = { comment: `revert of version ${version}${why}`, dryRun, restart };
  return commitCandidate(context, candidate, { ...options, bake: bakeOf(request) }, origin);
}

/** Throws unless a change may go ahead now. A source's trial is undone for it, and any other refuses it. */
export async function makeWay(context: ConfigContext, { dryRun, ifVersion }: RollbackRequest): Promise<void> {
  const { trials } = context;
  if (!dryRun && !trials.current?.stored.source) trials.refuseChange();
  refuseUnlessAt(context, ifVersion);
  if (dryRun) return;
  await trials.giveWay();
  trials.refuseChange();
}

function refuseUnlessAt({ history }: ConfigContext, version = history.version): void {
  if (version === history.version) return;
  const message = `The configuration is at version ${history.version}, not ${version}. Look at what changed, then try again.`;
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}

export async function commitCandidate(
  { versions, history, trials, records, files: managed, prepareBake }: ConfigContext,
  candidate: Candidate,
  options: VersionOptions,
  origin: Origin,
): Promise<CommitResult> {
  const bake = options.bake && !options.dryRun ? await prepareBake(options.bake, options.writes ?? {}) : undefined;
  const judged = bake ? { ...options, trial: bake.terms, writes: undefined } : options;
  const committing = versions.commit(candidate, judged, origin);
  await bake?.attend(committing);
  const report = await committing;
  const { changes, files, notes, unchecked, edits } = report;
  const ours = report.restartRequired.filter((name) => !records.isLeftToPrograms(name));
  const restartRequired = [...new Set([ours, ...report.awaitsProgram.values()].flat())];
  for (const name of report.restarted) notes.push(`${name} ${options.dryRun ? 'would be' : 'was'} restarted.`);
  notes.push(...unrestoredIn(managed, candidate));
  for (const [name] of options.dryRun ? edits : []) notes.push(`${name}: this would overwrite an edit made by hand.`);
  if (bake && trials.current) {
    notes.push(...bake.notes);
    if (restartRequired.length > 0)
      notes.push(`A bake cannot judge what waits for a restart: ${restartRequired.join(', ')}.`);
  }
  for (const name of options.dryRun ? unchecked : []) {
    const placeholder = managed.find(name) ? '{file} or {dir}' : '{dir}';
    notes.push(
      `${name}: a dry run could not run its check, which has no ${placeholder} and so needs the files in place.`,
    );
  }
  const trial = trials.current;
  return {
    version: history.version,
    changes: report.shownChanges ?? history.mask(changes),
    restartRequired,
    confirmBy: trials.confirmBy,
    ...(bake && trial?.judge.status?.(trial)),
    ...(files.length > 0 && { files: diffFiles(files, managed, (text) => scrubWith(candidate, records, text)) }),
    ...(notes.length > 0 && { notes }),
  };
}
