import { method, READ } from '../src/dispatch/declare.js';
import type { CallContext, ControlPlane, Library } from '../src/plugin.js';
import { integer, object, objects, only, success, text, tree, typed } from '../src/protocol/schema/builders.js';
import {
  BAKE_SECONDS,
  COMMENT,
  CONFIRM_WITHIN,
  DRY_RUN,
  FOR_SECONDS,
  IF_VERSION,
  OVERWRITE,
  optionsOf,
  RESTART,
} from './commit-params.js';
import { COMMIT_RESULT, resultOf } from './commit-result.js';
import { historyMethods } from './history.js';
import { pushSchema } from './push-schema.js';
import { updateType } from './record-shapes.js';
import { redactPush, redactValue } from './redact.js';

export const CONTENT_PARAMS = {
  records: { type: ['object', 'null'], description: 'Nested or dotted; full names, or names under the prefix' },
  files: {
    type: 'object',
    additionalProperties: { type: ['string', 'object', 'null'] },
    description: 'The content of managed files, by name: text, {base64}, or null to remove one',
  },
  templates: {
    type: 'object',
    additionalProperties: { type: 'string' },
    description: "The text of templates, by the name of their managed file. It needs the owner's access",
  },
  reset: { type: 'array', items: { type: 'string' }, description: 'Records to send back to their defaults' },
} as const;

/** Params that name no version were always ignored, an empty list among them. */
const versionParams = (description: string) =>
  typed<{ version?: number }>({ type: ['object', 'array'], properties: { version: { type: 'integer', description } } });

const UNDO_PARAMS = {
  overwrite: OVERWRITE,
  restart: RESTART,
  if_version: IF_VERSION,
  dry_run: DRY_RUN,
  bake_seconds: BAKE_SECONDS,
} as const;

export function refuseCutOffReplace(
  replace: boolean | undefined,
  call: CallContext,
  { ExecutionError, ProblemCode }: Library,
): void {
  if (!replace || !call.mayBeIncomplete) return;
  const message = 'A push with replace must end with a line of "...", or a cut-off one would reset all that it lost.';
  throw new ExecutionError(ProblemCode.ValueRefused, message);
}

export function configMethods(plane: ControlPlane, sockctl: Library) {
  return {
    admin_config_set_records: method(
      {
        description: 'Change records: all of them, or none',
        params: {
          type: 'array',
          items: {
            type: 'object',
            required: ['record_name', 'record_value'],
            properties: {
              record_name: { type: 'string' },
              record_value: {},
              with_commit: { description: 'If true, the last entry of the result has the commit' },
            },
          },
        },
        audit: (settings) =>
          settings.slice(0, 100).map(({ record_name, record_value }) => ({
            record_name,
            record_value: redactValue(plane, record_name, record_value),
          })),
        result: objects({ record_name: text, update_type: text, 'commit?': COMMIT_RESULT }),
      },
      async (settings, call) => {
        const records = settings.map((one) => [one.record_name, one.record_value] as const);
        const commit = await plane.config.commit({ records }, call);
        const last = settings.some((one) => one.with_commit === true) ? settings.length - 1 : -1;
        return settings
          .flatMap(({ record_name }) => plane.records.describe(record_name) ?? [])
          .map((info, at) => ({
            record_name: info.name,
            update_type: updateType(info),
            commit: at === last ? resultOf(commit) : undefined,
          }));
      },
    ),

    admin_config_apply: method(
      {
        description: 'Push records and files as one checked, durable change',
        params: only({
          ...CONTENT_PARAMS,
          adopt: { type: 'array', items: { type: 'string' }, description: 'Managed files to take as they are on disk' },
          overwrite: OVERWRITE,
          restart: RESTART,
          replace: { type: 'boolean', description: 'Records left out go back to their defaults' },
          comment: COMMENT,
          dry_run: DRY_RUN,
          no_apply: { type: 'boolean', description: 'Write the files, and run no command but check' },
          if_version: IF_VERSION,
          for_seconds: { ...FOR_SECONDS, description: 'Seconds until the records named go back' },
          hold: { type: 'boolean', description: 'Hold the records and files named, with the comment as the reason' },
          bake_seconds: BAKE_SECONDS,
          confirm_within: CONFIRM_WITHIN,
        }),
        result: COMMIT_RESULT,
        audit: (params) => redactPush(plane, params),
      },
      async ({ records, ...params }, call) => {
        refuseCutOffReplace(params.replace, call, sockctl);
        return resultOf(await plane.config.commit({ ...optionsOf(params), records: records ?? undefined }, call));
      },
    ),

    admin_config_rollback: method(
      {
        description: "Commit an earlier version's content as a new version",
        params: only({ version: { type: 'integer', description: 'By default, the one before this' }, ...UNDO_PARAMS }),
        result: COMMIT_RESULT,
      },
      async (params, call) => resultOf(await plane.config.rollback(optionsOf(params), call)),
    ),

    admin_config_revert: method(
      {
        description: 'Undo only what one version changed, as a new version',
        params: only({
          version: { type: 'integer', description: 'By default, the latest' },
          ...UNDO_PARAMS,
          comment: COMMENT,
        }),
        result: COMMIT_RESULT,
        audit: ({ comment: _inTheHistory, ...rest }) => rest,
      },
      async (params, call) => resultOf(await plane.config.revert(optionsOf(params), call)),
    ),

    admin_config_confirm: method(
      {
        description: 'Keep a push that awaits confirmation',
        params: versionParams('Keep only this one'),
        result: success,
      },
      ({ version }) => plane.config.confirm(version),
    ),

    ...historyMethods(plane, sockctl),

    admin_config_export: method(
      {
        ...READ,
        description: 'Read every record with its type, as a push would give it',
        params: versionParams('By default, the current one'),
        result: object({ version: integer, prefix: text, records: tree }),
      },
      ({ version = plane.config.status().version }) => ({
        version,
        prefix: plane.records.prefix,
        records: plane.config.export(version),
      }),
    ),

    admin_config_schema: method(
      { ...READ, description: 'Describe what a push may hold, as a JSON Schema', result: tree },
      () => pushSchema(plane),
    ),
  };
}
