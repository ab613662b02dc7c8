// What a `CommitRequest` means: its checks, and the candidate that it asks for.

import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { refuseUnknownKeys } from '../support/options.js';
import { type Deadline, deadlineIn } from '../support/time.js';
import type { CommitRequest, CommitResult } from './api.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { StoredHold } from './commit/candidate.js';
import { OPERATOR } from './commit/confirmation.js';
import type { Origin } from './commit/pipeline.js';
import type { TrialTerms } from './commit/trials.js';
import type { ConfigContext } from './context.js';
import type { BakeRequest } from './versions.js';

const REQUEST_KEYS: (keyof CommitRequest)[] = [
  'records',
  'reset',
  'files',
  'templates',
  'adopt',
  'overwrite',
  'replace',
  'comment',
  'dryRun',
  'ifVersion',
  'confirmWithin',
  'bakeSeconds',
  'forSeconds',
  'hold',
  'force',
  'noApply',
  'restart',
];

/** @throws TypeError */
export function checkRequest(request: CommitRequest): void {
  refuseUnknownKeys('commit', request, REQUEST_KEYS);
  checkSeconds({ confirmWithin: request.confirmWithin, forSeconds: request.forSeconds });
}

/** @throws ExecutionError */
export function checkAccess(request: Pick<CommitRequest, 'templates'> | undefined, { isOwner }: Origin): void {
  if (isOwner !== false || Object.keys(request?.templates ?? {}).length === 0) return;
  const message = "A template can read secrets, so only root and the server's own user may push one, on a Unix socket.";
  throw new ExecutionError(ProblemCode.NoAccess, message);
}

export function checkSeconds(options: Record<string, number | undefined>): void {
  for (const [name, seconds] of Object.entries(options)) {
    if (seconds !== undefined && !(seconds > 0 && seconds <= 1e9))
      throw new TypeError(`${name} must be a positive number of seconds.`);
  }
}

/** @param deadline when the values go back, if they are set for a time */
export async function candidateFor(
  context: ConfigContext,
  request: CommitRequest,
  deadline: Deadline | undefined,
): Promise<CandidateBuilder> {
  const { values, records } = context;
  const builder = new CandidateBuilder(context);
  if (request.records) builder.setAll(request.records);
  for (const name of request.reset ?? []) {
    if (values.stored.has(name) && !records.find(name) && !records.findElsewhere(name))
      builder.unusedValues.set(name, null);
    else builder.reset(name);
  }
  for (const [name, content] of Object.entries(request.files ?? {})) builder.pushFile(name, content);
  for (const [name, source] of Object.entries(request.templates ?? {})) builder.pushTemplate(name, source);
  for (const name of request.adopt ?? []) await builder.adopt(name);
  if (request.replace) builder.resetOthers(values.stored.keys());
  if (deadline) makeTemporary(context, builder, deadline);
  if (request.force) builder.forceFiles();
  return builder;
}

/** @throws TypeError */
export function bakeOf({ bakeSeconds, confirmWithin }: CommitRequest): BakeRequest | undefined {
  checkSeconds({ bakeSeconds });
  if (bakeSeconds && confirmWithin)
    throw new ExecutionError(ProblemCode.ValueRefused, 'A change has one judge: give it a bake or a confirmation.');
  return bakeSeconds ? { ms: Math.round(bakeSeconds * 1000) } : undefined;
}

export function trialOf({ confirmWithin }: CommitRequest): TrialTerms | undefined {
  checkSeconds({ confirmWithin });
  return confirmWithin ? { judge: OPERATOR, ms: Math.round(confirmWithin * 1000) } : undefined;
}

/** @throws TypeError */
export function deadlineFor({ forSeconds }: CommitRequest): Deadline | undefined {
  checkSeconds({ forSeconds });
  return forSeconds ? deadlineIn(Math.ceil(forSeconds * 1000)) : undefined;
}

export function holdBy({ who = { name: 'host' } }: Origin, reason: string, deadline: Deadline | undefined): StoredHold {
  return { who, reason, since: Date.now(), ...deadline };
}

/** The result with these notes ahead of its own. */
export function withNotes(result: CommitResult, notes: string[]): CommitResult {
  return notes.length > 0 ? { ...result, notes: [...notes, ...(result.notes ?? [])] } : result;
}

function makeTemporary({ temporary }: ConfigContext, builder: CandidateBuilder, deadline: Deadline): void {
  if (builder.files.size > 0)
    throw new ExecutionError(ProblemCode.ValueRefused, 'Only records can be set for a time, and not files.');
  for (const [name, value] of builder.storedForms) builder.ends.set(name, temporary.endFor(name, value, deadline));
}
