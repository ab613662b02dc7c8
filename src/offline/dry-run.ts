import type { CommitRequest, CommitResult } from '../config/api.js';
import type { Origin } from '../config/commit/pipeline.js';
import { withNotes } from '../config/request.js';
import type { Ports } from '../core/ports.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';

/** What the checked file is to the service. With no records file to compare it with, it may be either. */
export type PushKind = 'push' | 'records file' | 'either';

/** Unlike a service's dry run, it checks every managed file, since no start has checked those that stay as they are. */
export async function dryRun(
  { commits, records }: Ports,
  request: CommitRequest,
  origin: Origin,
  kind: PushKind,
): Promise<CommitResult> {
  const files = Object.entries(request.files ?? {});
  const templates = Object.entries(request.templates ?? {});
  const [first] = [...files, ...templates];
  if (kind === 'records file' && first)
    throw new ExecutionError(ProblemCode.ValueRefused, `${first[0]}: the records file cannot hold files.`);
  const builder = commits.newBuilder(kind !== 'push' && !first);
  builder.setAll(request.records ?? {});
  for (const [name, content] of files) builder.pushFile(name, content);
  for (const [name, source] of templates) builder.pushTemplate(name, source);
  if (request.replace) builder.resetOthers(records.entries.keys());
  builder.forceFiles();
  const result = await commits.commitCandidate(builder.validate(), { dryRun: true }, origin);
  const guarded = result.changes.filter(
    ({ name }) => (records.describe(name)?.access ?? 'read_write') !== 'read_write',
  );
  const notes = guarded.map(({ name }) => `${name}: only the records file can set it, so a push would be refused.`);
  return withNotes(result, [...builder.notes, ...(kind === 'either' ? notes : [])]);
}
