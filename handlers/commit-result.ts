import type { CommitResult } from '../src/plugin.js';
import { anything, integer, object, objects, type Static, text, texts } from '../src/protocol/schema/builders.js';

export const CHANGES = objects({ name: text, from: anything, to: anything });
export const FILE_DIFFS = objects({ name: text, path: text, diff: text, 'note?': text });
export const COMMIT_FIELDS = {
  version: integer,
  changes: CHANGES,
  restart_required: texts,
  'confirm_by?': text,
  'until?': text,
  'files?': FILE_DIFFS,
  'notes?': texts,
};
export const COMMIT_RESULT = object(COMMIT_FIELDS);

export function resultOf(commit: CommitResult): Static<typeof COMMIT_RESULT> {
  const { version, changes, restartRequired, confirmBy, until, files, notes } = commit;
  return { version, changes, restart_required: restartRequired, confirm_by: confirmBy, until, files, notes };
}
