import { DIALECT_NAMES } from '../dialects/dialect.js';
import { DEFAULT_LIMITS, type Limits, rangeOf } from '../protocol/limits.js';
import { snakeCase } from '../support/options.js';
import { SERVICE_NAME } from '../system/service-registry.js';

const TEXT = { type: 'string', minLength: 1 } as const;
const BOOLEAN = { type: 'boolean' } as const;
const COUNT = { type: 'integer', minimum: 1, maximum: 2 ** 31 - 1 } as const;
const PORT = { type: 'integer', minimum: 0, maximum: 65535 } as const;
const ACCOUNT = { type: ['string', 'integer'] } as const;
const SCALAR = { type: ['string', 'number', 'boolean'] } as const;
const COMMAND = { type: 'array', minItems: 1, items: { type: 'string' } } as const;
const COMMANDS = {
  check: COMMAND,
  apply: COMMAND,
  verify: COMMAND,
  restart: COMMAND,
  needs_restart: COMMAND,
  user: ACCOUNT,
  timeout_ms: COUNT,
  language: TEXT,
  on_drift: { enum: ['overwrite', 'refuse'] },
} as const;
const FILE_MODE = { type: 'string', pattern: '^(0o?)?[0-7]{3}$' } as const;

/** The keywords of an item's schema that take numbers, at any depth, so that `minimum: 1.0` is read as one. */
const ITEM_SCHEMA = {
  $id: 'item-schema',
  patternProperties: {
    '^(m(in|ax)(imum|Length|Items|Properties)|exclusiveM(in|ax)imum|multipleOf)$': { type: 'number' },
    '^(items|additionalItems|additionalProperties|contains|propertyNames|not|if|then|else)$': { $ref: '#' },
    '^(properties|patternProperties|definitions|\\$defs)$': { additionalProperties: { $ref: '#' } },
    '^(allOf|anyOf|oneOf|prefixItems)$': { items: { $ref: '#' } },
  },
} as const;

/** A map with these keys and no others. */
function map(properties: object, required: string[] = []): object {
  return { type: 'object', additionalProperties: false, properties, required };
}

function limitSchema(name: keyof Limits): [string, object] {
  const [minimum, maximum] = rangeOf(name);
  return [snakeCase(name), { type: 'integer', minimum, maximum }];
}

/** The daemon's config file. docs/reference/daemon.md explains each key. */
export const CONFIG_SCHEMA = map({
  name: { type: 'string', pattern: SERVICE_NAME.source },
  rpc: map({
    enabled: BOOLEAN,
    unix: map({
      sock_path_name: TEXT,
      lock_path_name: TEXT,
      restricted_api: BOOLEAN,
      backlog: COUNT,
      incoming_request_max_size: COUNT,
      // Traffic Server's, read so that its file loads. Node needs no such retries.
      max_retry_on_transient_errors: { type: 'integer' },
      mode: { type: 'string', pattern: '^0(o)?[0-7]{3}$' },
      group: ACCOUNT,
    }),
  }),
  state_dir: TEXT,
  trusted_folders: { type: 'array', items: TEXT },
  plugins: { type: 'array', items: TEXT },
  record_prefix: TEXT,
  records_file: TEXT,
  follow: { type: 'boolean' },
  bake: SCALAR,
  record_definitions: {
    type: 'object',
    additionalProperties: map(
      {
        type: { enum: ['int', 'float', 'bool', 'string', 'duration', 'bytes', 'list', 'map'] },
        default: { type: [...SCALAR.type, 'array', 'object'] },
        description: { type: 'string' },
        min: SCALAR,
        max: SCALAR,
        unit: { enum: ['ms', 's', 'm', 'h', 'd'] },
        multiline: BOOLEAN,
        pattern: TEXT,
        enum: { type: 'array', minItems: 1, items: SCALAR },
        update: { enum: ['dynamic', 'restart'] },
        access: { enum: ['read_write', 'read_only', 'no_access'] },
        secret: BOOLEAN,
        items: { type: 'object', allOf: [ITEM_SCHEMA] },
        key_pattern: TEXT,
        env: TEXT,
        renamed_from: TEXT,
      },
      ['type'],
    ),
  },
  managed_files: {
    type: 'object',
    additionalProperties: map(
      {
        path: TEXT,
        template: TEXT,
        program: TEXT,
        folder: BOOLEAN,
        match: TEXT,
        secret: BOOLEAN,
        mode: FILE_MODE,
        owner: ACCOUNT,
        group: ACCOUNT,
        ...COMMANDS,
      },
      ['path'],
    ),
  },
  programs: {
    type: 'object',
    additionalProperties: map({
      preset: TEXT,
      config: TEXT,
      dir: TEXT,
      rewrite_path: TEXT,
      shallow: { type: 'boolean' },
      ...COMMANDS,
    }),
  },
  limits: map(Object.fromEntries((Object.keys(DEFAULT_LIMITS) as (keyof Limits)[]).map(limitSchema))),
  access: {
    type: 'array',
    items: map(
      {
        user: ACCOUNT,
        group: ACCOUNT,
        role: { if: { type: 'array' }, else: { enum: ['read', 'write'] }, items: TEXT, minItems: 1 },
      },
      ['role'],
    ),
  },
  audit_file: TEXT,
  http: map({ port: PORT, host: TEXT }, ['port']),
  fleet: map(
    {
      name: TEXT,
      member: TEXT,
      revert_after_ms: COUNT,
      wait_ms: { ...COUNT, minimum: 0 },
      etcd: map(
        {
          endpoints: { type: 'array', minItems: 1, items: TEXT },
          user: TEXT,
          password_file: TEXT,
          tls: map({ ca: TEXT, cert: TEXT, key: TEXT }),
        },
        ['endpoints'],
      ),
    },
    ['name', 'etcd'],
  ),
  listeners: {
    type: 'array',
    items: map(
      {
        dialect: { enum: DIALECT_NAMES },
        socket: TEXT,
        port: PORT,
        host: TEXT,
        websocket: BOOLEAN,
        anonymous: { enum: ['read', 'write'] },
        tls: map({ cert: TEXT, key: TEXT }, ['cert', 'key']),
        origins: { type: 'array', items: TEXT },
        push_button: BOOLEAN,
      },
      ['dialect'],
    ),
  },
});
