// The ways to change the configuration. Each builds a candidate and commits it, and its caller has the queue's turn.
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { refuseUnknownKeys } from '../support/options.js';
import { deadlineIn, isoTimeOf } from '../support/time.js';
import type { CommitRequest, CommitResult, RollbackRequest } from './api.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { Candidate } from './commit/candidate.js';
import { OPERATOR } from './commit/confirmation.js';
import type { Origin } from './commit/pipeline.js';
import { END_OF_TRIAL } from './commit/trials.js';
import type { ConfigContext } from './context.js';
import { diffFiles } from './files/diff.js';
import { scrubWith } from './records/record-values.js';
import { RecordsFile } from './records/records-file.js';
import { candidateFor, checkRequest, withNotes } from './request.js';
import { candidateAt } from './rollback.js';
import type { VersionOptions } from './versions.js';

export const commitRequest = countingRefusals(tryRequest);
export const rollBack = countingRefusals(tryRollBack);
export const reload = countingRefusals(tryReload);

function countingRefusals<Rest extends [request: { dryRun?: boolean | undefined }, ...unknown[]]>(
  change: (context: ConfigContext, ...rest: Rest) => Promise<CommitResult>,
): typeof change {
  return (context, ...rest) =>
    change(context, ...rest).catch((error) => {
      if (!rest[0]?.dryRun) context.versions.onOutcome?.('refused');
      throw error;
    });
}

async function tryRequest(
  context: ConfigContext,
  request: CommitRequest,
  origin: Origin,
  more: VersionOptions = {},
): Promise<CommitResult> {
  checkRequest(request);
  const { confirmWithin, forSeconds, comment, dryRun, noApply } = request;
  if (!dryRun) context.trials.refuseChange();
  refuseUnlessAt(context, request.ifVersion);
  const deadline = forSeconds ? deadlineIn(Math.ceil(forSeconds * 1000)) : undefined;
  const trial = confirmWithin ? { judge: OPERATOR, ms: Math.round(confirmWithin * 1000) } : undefined;
  const builder = candidateFor(context, request, deadline);
  const result = await commit(context, { ...builder.validate(), noApply }, { trial, ...more, comment, dryRun }, origin);
  return withNotes(deadline ? { ...result, until: isoTimeOf(deadline) } : result, builder.notes);
}

async function tryRollBack(context: ConfigContext, request: RollbackRequest, origin: Origin): Promise<CommitResult> {
  const { history, trials } = context;
  refuseUnknownKeys('rollback', request, ['version', 'ifVersion', 'dryRun']);
  refuseUnlessAt(context, request.ifVersion);
  const { undone, version } = history;
  const trial = trials.current;
  if (request.version === undefined && undone !== undefined && !trial) {
    const note = `Version ${undone} is already undone (${history.list(1)[0]?.comment}). To bring it back, roll back to ${undone} by its number.`;
    return { version, changes: [], restartRequired: [], notes: [note] };
  }
  const target = request.version ?? trial?.undoTo ?? version - 1;
  const options = { comment: `rollback to version ${target}`, meta: trial && END_OF_TRIAL, dryRun: request.dryRun };
  return commit(context, candidateAt(context, target).validate(), options, origin);
}

async function tryReload(context: ConfigContext, request: CommitRequest, origin: Origin): Promise<CommitResult> {
  const { trials, recordsFile, records } = context;
  refuseUnknownKeys('reload', request, ['force', 'comment']);
  const { force = false, comment = 'reload' } = request;
  trials.refuseChange();
  const file = recordsFile === undefined ? undefined : new RecordsFile(recordsFile, records);
  const builder = new CandidateBuilder(context, true);
  try {
    file?.addTo(builder);
    builder.readTemplates();
    if (force) builder.forceFiles();
    return await commit(
      context,
      builder.validate(),
      { comment, meta: file && [['records_file', file.digest]] },
      origin,
    );
  } catch (error) {
    throw file ? file.place(error) : error;
  }
}

function refuseUnlessAt({ history }: ConfigContext, version = history.version): void {
  if (version === history.version) return;
  const message = `The configuration is at version ${history.version}, not ${version}. Look at what changed, then try again.`;
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}

async function commit(
  { versions, history, trials, records, files: { declared } }: ConfigContext,
  candidate: Candidate,
  options: VersionOptions,
  origin: Origin,
): Promise<CommitResult> {
  const { changes, restartRequired, files, notes, unchecked } = await versions.commit(candidate, options, origin);
  for (const name of options.dryRun ? unchecked : []) {
    notes.push(`${name}: a dry run could not run its check, which has no {dir} and so needs the files in place.`);
  }
  const trial = trials.current;
  return {
    version: history.version,
    changes: history.mask(changes),
    restartRequired,
    confirmBy: trial && isoTimeOf(trial.deadline),
    ...(files.length > 0 && { files: diffFiles(files, declared, (text) => scrubWith(candidate, records, text)) }),
    ...(notes.length > 0 && { notes }),
  };
}
