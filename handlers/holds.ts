import { method } from '../src/dispatch/declare.js';
import type { ControlPlane } from '../src/plugin.js';
import { only } from '../src/protocol/schema/builders.js';
import { COMMIT_RESULT, resultOf } from './commit-result.js';
import { COMMENT, FOR_SECONDS } from './config.js';

const SUBJECTS = {
  names: { type: 'array', items: { type: 'string' }, description: 'Of records and managed files' },
  all: { type: 'boolean', description: 'Everything, in place of names' },
} as const;

export function holdMethods({ config }: ControlPlane) {
  return {
    admin_config_hold: method(
      {
        description: 'Keep records or managed files as they are, until they are released',
        params: only(
          { ...SUBJECTS, reason: COMMENT, for_seconds: { ...FOR_SECONDS, description: 'Seconds until the hold ends' } },
          'reason',
        ),
        result: COMMIT_RESULT,
      },
      async ({ for_seconds, ...rest }, call) => resultOf(await config.hold({ ...rest, forSeconds: for_seconds }, call)),
    ),

    admin_config_release: method(
      { description: 'End holds, and commit what they have kept out', params: only(SUBJECTS), result: COMMIT_RESULT },
      async (request, call) => resultOf(await config.release(request, call)),
    ),
  };
}
