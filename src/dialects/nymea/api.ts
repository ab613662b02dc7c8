// nymea's names for our methods and events, and its own `JSONRPC` namespace as `Introspect` lists it.
import type { OpenRpcMethod, Schema } from '../../protocol/openrpc.js';
import { isMap } from '../../support/values.js';

/** Field types by name. `o:` marks an optional field. */
type Fields = Record<string, string | string[]>;

interface Entry {
  description: string;
  params: Fields;
  returns: Fields;
}

export const OWN_METHODS = {
  'JSONRPC.Hello': {
    description: 'Start a conversation',
    params: { 'o:locale': 'String' },
    returns: {
      server: 'String',
      name: 'String',
      version: 'String',
      'protocol version': 'String',
      uuid: 'Uuid',
      locale: 'String',
      language: 'String',
      authenticationRequired: 'Bool',
      initialSetupRequired: 'Bool',
      pushButtonAuthAvailable: 'Bool',
      'o:authenticated': 'Bool',
      'o:username': 'String',
    },
  },
  'JSONRPC.Version': {
    description: 'The versions of the server and the protocol',
    params: {},
    returns: { version: 'String', 'protocol version': 'String' },
  },
  'JSONRPC.Introspect': {
    description: 'Describe the API',
    params: {},
    returns: { methods: 'Object', notifications: 'Object', types: 'Object', enums: 'Object', flags: 'Object' },
  },
  'JSONRPC.KeepAlive': {
    description: 'Check the connection',
    params: { sessionId: 'String' },
    returns: { success: 'Bool', sessionId: 'String' },
  },
  'JSONRPC.SetNotificationStatus': {
    description: 'Turn notifications on or off',
    params: { 'o:enabled': 'Bool', 'o:namespaces': 'StringList' },
    returns: { enabled: 'Bool', namespaces: 'StringList' },
  },
  'JSONRPC.CreateUser': {
    description: 'Create the first user, once `sockctl auth approve` allows it',
    params: { username: 'String', password: 'String', 'o:email': 'String', 'o:displayName': 'String' },
    returns: { error: 'String' },
  },
  'JSONRPC.Authenticate': {
    description: 'Exchange a password for a token',
    params: { username: 'String', password: 'String', deviceName: 'String' },
    returns: { success: 'Bool', 'o:token': 'String', 'o:username': 'String' },
  },
  'JSONRPC.RequestPushButtonAuth': {
    description: 'Ask for a token, which `sockctl auth approve` grants',
    params: { deviceName: 'String' },
    returns: { success: 'Bool', transactionId: 'Int' },
  },
  'JSONRPC.RemoveToken': {
    description: 'Revoke a token of your own: by default, the one in this request',
    params: { 'o:tokenId': 'Variant' },
    returns: { error: 'String' },
  },
} satisfies Record<string, Entry>;

export type OwnMethod = keyof typeof OWN_METHODS;

const HOLDS: Record<string, (value: unknown) => boolean> = {
  String: (value) => typeof value === 'string',
  Bool: (value) => typeof value === 'boolean',
  StringList: Array.isArray,
};

/** What is wrong with the params of one of nymea's own methods, if anything. */
export function paramsProblem(method: OwnMethod, params: Record<string, unknown>): string | undefined {
  const fields: Fields = OWN_METHODS[method].params;
  for (const [key, value] of Object.entries(params)) {
    const type = [key, `o:${key}`].filter((name) => Object.hasOwn(fields, name)).map((name) => String(fields[name]))[0];
    if (type === undefined) return `unknown key ${key}`;
    if (HOLDS[type]?.(value) === false) return `${key} must be a ${type}`;
  }
  const missing = Object.keys(fields).find((key) => !key.startsWith('o:') && !(key in params));
  return missing && `missing key ${missing}`;
}

/** `admin_lookup_records` is `Admin.LookupRecords`, and `cache_purge` is `Admin.CachePurge`. */
function nymeaName(name: string): string {
  const words = name.replace(/^admin_/, '').split(/[^A-Za-z0-9]+/);
  return `Admin.${words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join('')}`;
}

/** The methods by their nymea names. Of two that would share a name, the first registered keeps it. */
export function byNymeaName(methods: OpenRpcMethod[]): Map<string, OpenRpcMethod> {
  return new Map(methods.toReversed().map((method) => [nymeaName(method.name), method]));
}

export function notificationName(topic: string): string {
  return `${nymeaName(topic)}Changed`;
}

export function introspect(catalog: OpenRpcMethod[]): object {
  const methods: Record<string, object> = {};
  for (const [name, entry] of Object.entries(OWN_METHODS)) {
    methods[name] = { ...entry, permissionScope: 'PermissionScopeNone' };
  }
  for (const [name, method] of byNymeaName(catalog)) {
    const { description, 'x-params': params, result } = method;
    const fields = { params: fieldsOf(params, 'items'), returns: fieldsOf(result.schema, 'result') };
    methods[name] = { description, ...fields, permissionScope: 'PermissionScopeAdmin' };
  }
  const notifications: Record<string, object> = {
    'JSONRPC.PushButtonAuthFinished': {
      description: 'A request for a token was approved, or ran out',
      params: { success: 'Bool', transactionId: 'Int', 'o:token': 'String' },
    },
  };
  for (const topic of ['config', 'drain', 'hosts', 'jobs']) {
    notifications[notificationName(topic)] = { description: `An event of the topic ${topic}`, params: {} };
  }
  return { methods, notifications, types: {}, enums: {}, flags: {} };
}

/** Params and returns are always objects, so a value of another type travels under the key `wrapper`. */
function fieldsOf(schema: Schema | undefined, wrapper: string): Fields {
  if (!schema?.type) return {};
  if (schema.type !== 'object') return { [`o:${wrapper}`]: typeOf(schema) };
  const optional = (key: string): string => (schema.required?.includes(key) ? '' : 'o:');
  return Object.fromEntries(
    Object.entries(schema.properties ?? {}).map(([key, one]) => [optional(key) + key, typeOf(one)]),
  );
}

const TYPES: Record<string, string> = {
  string: 'String',
  integer: 'Int',
  number: 'Double',
  boolean: 'Bool',
  object: 'Object',
};

function typeOf(schema: unknown): string | string[] {
  if (!isMap(schema)) return 'Variant';
  return schema.type === 'array' ? [typeOf(schema.items)].flat() : (TYPES[String(schema.type)] ?? 'Variant');
}
