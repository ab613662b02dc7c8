import type { FromSchema } from 'json-schema-to-ts';
import { method, READ } from '../src/dispatch/declare.js';
import type { CallContext, ControlPlane, Library } from '../src/plugin.js';
import {
  anything,
  boolean,
  choice,
  integer,
  list,
  map,
  object,
  objects,
  only,
  text,
  texts,
} from '../src/protocol/schema/builders.js';
import { COMMENT } from './commit-params.js';
import { CHANGES, COMMIT_RESULT, FILE_DIFFS, resultOf } from './commit-result.js';
import { CONTENT_PARAMS, refuseCutOffReplace } from './config.js';
import { redactPush } from './redact.js';

const PUSHED = object({
  version: integer,
  members: integer,
  changed: integer,
  waves: list(integer),
  notes: texts,
  'diffs?': objects({ members: texts, here: boolean, changes: CHANGES, files: FILE_DIFFS, 'note?': text }),
});
const STATE = choice('in_sync', 'trying', 'drifted', 'refused', 'ahead', 'away');
const STATUS = object({
  name: text,
  member: text,
  version: integer,
  'push?': object({ id: text, version: integer, member: text, wave: integer, waves: integer }),
  'failure?': object({ id: text, time: text, reasons: texts }),
  members: objects({
    name: text,
    state: STATE,
    version: integer,
    'error?': text,
    'problems?': texts,
    'healthy?': choice(true, false, null),
  }),
});

const DAY_SECONDS = 24 * 3600;

const CHANGE = {
  ...CONTENT_PARAMS,
  replace: {
    type: 'boolean',
    description: 'Records that the fleet has set, and that are left out, go back to their defaults',
  },
  where_declared: { type: 'boolean', description: 'Each member takes the names that it declares' },
  allow_secrets: { type: 'boolean', description: 'Push secrets although etcd keeps them in the clear' },
} as const;

const ROLLOUT = {
  waves: {
    type: 'array',
    maxItems: 100,
    items: { type: ['integer', 'string'] },
    description: 'How many members have it after each wave: counts, or shares such as 25%',
  },
  first: {
    type: 'array',
    minItems: 1,
    maxItems: 100,
    items: { type: 'string' },
    description: 'The members of the first wave',
  },
  if_version: { type: 'integer', minimum: 0, description: "Refuse unless this is the fleet's current version" },
  bake_seconds: {
    type: 'number',
    minimum: 0,
    maximum: DAY_SECONDS,
    description: 'How long each wave must stay healthy',
  },
  dry_run: { type: 'boolean', description: 'Have every member check it, and change nothing' },
  comment: COMMENT,
} as const;

const VERSION = {
  type: 'integer',
  minimum: 0,
  description: "By default, the one before the fleet's current one",
} as const;

type RolloutParams = FromSchema<{ type: 'object'; additionalProperties: false; properties: typeof ROLLOUT }>;
type ChangeParams = FromSchema<{ type: 'object'; additionalProperties: false; properties: typeof CHANGE }>;
type Fleet = NonNullable<ControlPlane['fleet']>;
type Change = Parameters<Fleet['push']>[0];

function changeOf({ records, reset, files, templates, replace, allow_secrets, where_declared }: ChangeParams): Change {
  const content = { records: records ?? undefined, reset, files, ...(templates && { templates }) };
  return { ...content, replace, allowSecrets: allow_secrets, whereDeclared: where_declared };
}

export function fleetMethods(plane: ControlPlane, fleet: Fleet, sockctl: Library) {
  // A push takes long, and must hold up no other call.
  const job = { access: 'owner', job: true, concurrent: true } as const;
  const push = (
    change: Change,
    { waves, first, if_version, bake_seconds, dry_run, comment }: RolloutParams,
    call: CallContext,
  ): ReturnType<Fleet['push']> =>
    fleet.push(
      change,
      { waves, first, ifVersion: if_version, bakeSeconds: bake_seconds, dryRun: dry_run, comment },
      call,
    );

  return {
    admin_fleet_apply: method(
      {
        ...job,
        description: 'Push records and files to every member, in waves',
        params: only({ ...CHANGE, ...ROLLOUT }),
        audit: (params) => redactPush(plane, params),
        result: PUSHED,
      },
      (params, call) => {
        refuseCutOffReplace(params.replace, call, sockctl);
        return push(changeOf(params), params, call);
      },
    ),

    admin_fleet_rollback: method(
      {
        ...job,
        description: "Push an earlier version's content to every member",
        params: only({ version: VERSION, ...ROLLOUT }),
        result: PUSHED,
      },
      ({ version, ...rollout }, call) => push({ rollbackTo: version ?? 'previous' }, rollout, call),
    ),

    admin_fleet_revert: method(
      {
        ...job,
        description: 'Undo on every member only what one version changed',
        params: only({ version: { type: 'integer', minimum: 1 }, ...ROLLOUT }, 'version'),
        result: PUSHED,
      },
      ({ version, ...rollout }, call) => push({ revert: version }, rollout, call),
    ),

    admin_fleet_sync: method(
      {
        ...job,
        description: "Push the fleet's current version anew, over any local change",
        params: only(ROLLOUT),
        result: PUSHED,
      },
      (rollout, call) => push({ sync: true }, rollout, call),
    ),

    admin_fleet_diff: method(
      {
        access: 'owner',
        concurrent: true,
        description: 'Tell what a push, a rollback, a revert or a sync would change on this member',
        params: only({
          ...CHANGE,
          version: VERSION,
          of: { enum: ['apply', 'rollback', 'revert', 'sync'], default: 'apply' },
        }),
        result: COMMIT_RESULT,
        audit: (params) => redactPush(plane, params),
      },
      async ({ of, version, ...params }) => {
        const changes = {
          apply: changeOf(params),
          rollback: { rollbackTo: version ?? 'previous' },
          revert: { revert: version ?? 0 },
          sync: { sync: true },
        } satisfies Record<string, Change>;
        return resultOf(await fleet.diff(changes[of]));
      },
    ),

    admin_fleet_abort: method(
      {
        access: 'owner',
        concurrent: true,
        description: 'Take back the push in progress',
        result: object({ id: text }),
      },
      async (_params, call) => ({ id: await fleet.abort(call) }),
    ),

    admin_fleet_forget: method(
      {
        access: 'owner',
        concurrent: true,
        description: 'Drop a retired member from the status',
        params: only({ member: { type: 'string', minLength: 1, maxLength: 256 } }, 'member'),
        result: object({ member: text }),
      },
      ({ member }) => fleet.forget(member).then(() => ({ member })),
    ),

    admin_fleet_changes: method(
      {
        concurrent: true,
        description: "Tell what one of the fleet's versions changed",
        params: only({ version: { type: 'integer', minimum: 1 } }, 'version'),
        result: object({ changes: CHANGES, 'files?': FILE_DIFFS }),
      },
      ({ version }) => fleet.changes(version),
    ),

    admin_fleet_export: method(
      {
        concurrent: true,
        description: "Read the records and files of one of the fleet's versions",
        params: only({ version: { ...VERSION, description: 'By default, the current one' } }),
        result: object({ version: integer, records: map(anything), files: map(anything), 'templates?': map(text) }),
      },
      ({ version }) => fleet.export(version),
    ),

    admin_fleet_status: method(
      {
        ...READ,
        description: "Tell the fleet's version, and how each member stands",
        result: STATUS,
      },
      () => fleet.status(),
    ),

    admin_fleet_history: method(
      {
        ...READ,
        description: "List the fleet's latest versions, newest first",
        result: object({
          versions: objects({
            version: integer,
            time: text,
            who: text,
            member: text,
            comment: text,
            names: texts,
            count: integer,
          }),
        }),
      },
      async () => ({ versions: await fleet.history() }),
    ),
  };
}
