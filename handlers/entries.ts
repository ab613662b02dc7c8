import { method } from '../src/dispatch/declare.js';
import type { ControlPlane } from '../src/plugin.js';
import { only } from '../src/protocol/schema/builders.js';
import { BAKE_SECONDS, bakeOption, COMMIT_RESULT, OVERWRITE, RESTART, resultOf } from './commit-result.js';
import { FOR_SECONDS } from './config.js';
import { redactValue } from './redact.js';

const COMMON = {
  record_name: { type: 'string' },
  comment: { type: 'string', maxLength: 1000 },
  dry_run: { type: 'boolean', description: 'Report and check, but change nothing' },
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
      async ({ record_name, item, dry_run, for_seconds, bake_seconds, ...rest }, call) =>
        resultOf(
          await plane.config.add(
            record_name,
            item,
            { ...rest, dryRun: dry_run, ...(for_seconds && { forSeconds: for_seconds }), ...bakeOption(bake_seconds) },
            call,
          ),
        ),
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
      async ({ record_name, entry, dry_run, bake_seconds, ...rest }, call) =>
        resultOf(
          await plane.config.remove(
            record_name,
            entry,
            { ...rest, dryRun: dry_run, ...bakeOption(bake_seconds) },
            call,
          ),
        ),
    ),
  };
}
