import { method } from '../src/dispatch/declare.js';
import type { CommitResult, ControlPlane } from '../src/plugin.js';
import { choice, object, objects, only, text } from '../src/protocol/schema/builders.js';
import { WHO } from '../src/protocol/schema/shapes.js';
import { COMMENT, FOR_SECONDS } from './commit-params.js';
import { COMMIT_FIELDS, resultOf } from './commit-result.js';

export const HOLDS = objects({
  name: text,
  kind: choice('record', 'file', 'all'),
  who: WHO,
  reason: text,
  since: text,
  'until?': text,
});
const RESULT = object({ ...COMMIT_FIELDS, holds: HOLDS });
const SUBJECTS = {
  names: { type: 'array', items: { type: 'string' }, description: 'Of records and managed files' },
  all: { type: 'boolean', description: 'Everything, in place of names' },
} as const;

export function holdMethods({ config }: ControlPlane) {
  /** The reply lists the holds that are in force afterwards. With no params, that is all that a call does. */
  async function listingHolds(params: object, change: () => Promise<CommitResult>) {
    const commit = Object.keys(params).length > 0 ? await change() : undefined;
    const { version, holds = [] } = config.status();
    return { ...resultOf(commit ?? { version, changes: [], restartRequired: [] }), holds };
  }

  return {
    admin_config_hold: method(
      {
        description: 'Keep records or managed files as they are, and list the holds',
        params: only({
          ...SUBJECTS,
          reason: COMMENT,
          for_seconds: { ...FOR_SECONDS, description: 'Seconds until the hold ends' },
        }),
        result: RESULT,
      },
      (params, call) => {
        const { names, all, reason = '', for_seconds } = params;
        return listingHolds(params, () => config.hold({ names, all, reason, forSeconds: for_seconds }, call));
      },
    ),

    admin_config_release: method(
      {
        description: 'End holds, commit what they kept out, and list those that remain',
        params: only(SUBJECTS),
        result: RESULT,
      },
      (params, call) => listingHolds(params, () => config.release(params, call)),
    ),
  };
}
