import type { CommitResult } from '../src/plugin.js';
import {
  anything,
  boolean,
  integer,
  object,
  objects,
  type Static,
  text,
  texts,
} from '../src/protocol/schema/builders.js';
import { WHO } from '../src/protocol/schema/shapes.js';

export const CHANGES = objects({ name: text, from: anything, to: anything });
const VERDICT = { 'undoes?': integer, 'baked?': boolean };
export const VERSIONS = objects({
  version: integer,
  'fleet_version?': integer,
  time: text,
  who: WHO,
  comment: text,
  changes: CHANGES,
  ...VERDICT,
});
export const FILE_DIFFS = objects({ name: text, path: text, diff: text, 'note?': text });
export const BAKE = object({ version: integer, until: text });
export const COMMIT_FIELDS = {
  version: integer,
  changes: CHANGES,
  restart_required: texts,
  'confirm_by?': text,
  'until?': text,
  'files?': FILE_DIFFS,
  'notes?': texts,
};
export const COMMIT_RESULT = object({ ...COMMIT_FIELDS, 'bake?': BAKE });

export function resultOf(commit: CommitResult): Static<typeof COMMIT_RESULT> {
  const { version, changes, restartRequired, confirmBy, bake, until, files, notes } = commit;
  return { version, changes, restart_required: restartRequired, confirm_by: confirmBy, bake, until, files, notes };
}
