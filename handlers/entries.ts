import { method } from '../src/dispatch/declare.js';
import type { ControlPlane } from '../src/plugin.js';
import { only } from '../src/protocol/schema/builders.js';
import { BAKE_SECONDS, COMMENT, DRY_RUN, FOR_SECONDS, OVERWRITE, optionsOf, RESTART } from './commit-params.js';
import { COMMIT_RESULT, resultOf } from './commit-result.js';
import { redactValue } from './redact.js';

const COMMON = {
  record_name: { type: 'string' },
  comment: COMMENT,
  dry_run: DRY_RUN,
  overwrite: OVERWRITE,
  restart: RESTART,
  bake_seconds: BAKE_SECONDS,
} as const;

/** One entry of a list or a map. The server works out the new value, so that no caller loses another's entry. */
export function entryMethods(plane: ControlPlane) {
  return {
    admin_config_add: method(
      {
        description: 'Add an item to a list, or put one in a map',
        params: only(
          {
            ...COMMON,
            item: {},
            key: { type: 'string', description: 'For a map' },
            for_seconds: { ...FOR_SECONDS, description: 'Seconds until this entry ends' },
          },
          'record_name',
          'item',
        ),
        result: COMMIT_RESULT,
        audit: ({ record_name, key, item, dry_run, for_seconds }) => ({
          record_name,
          key: key && redactValue(plane, record_name, key),
          item: redactValue(plane, record_name, item),
          for_seconds,
          dry_run,
        }),
      },
      async ({ record_name, item, ...params }, call) =>
        resultOf(await plane.config.add(record_name, item, optionsOf(params), call)),
    ),

    admin_config_remove: method(
      {
        description: 'Remove an item from a list, or a key from a map',
        params: only({ ...COMMON, entry: { description: "A list's item, or a map's key" } }, 'record_name', 'entry'),
        result: COMMIT_RESULT,
        audit: ({ record_name, entry, dry_run }) => ({
          record_name,
          entry: redactValue(plane, record_name, entry),
          dry_run,
        }),
      },
      async ({ record_name, entry, ...params }, call) =>
        resultOf(await plane.config.remove(record_name, entry, optionsOf(params), call)),
    ),
  };
}
