// Reads from an object's JSON Schema which records it stands for.
import type { Schema } from '../../protocol/openrpc.js';
import { branchesOf, outline } from '../../protocol/schema/traverse.js';
import { orUndefined } from '../../support/thrown.js';
import { isMap, type Scalar } from '../../support/values.js';
import type { AnyOptions, RecordType } from '../definition.js';
import { wholeMatch } from '../pattern.js';

/** A property of the schema: a group if it has `fields`, and otherwise a record. */
export interface Field {
  path: string[];
  /** With references followed, and without its null. */
  schema: Schema;
  isRequired: boolean;
  /** Whether the schema is given null while it has no value. */
  isNullable: boolean;
  default: unknown;
  fields: Field[] | undefined;
}

const DEEPEST = 16;
const TYPES: Record<string, RecordType> = {
  integer: 'int',
  number: 'float',
  boolean: 'bool',
  string: 'string',
  array: 'list',
  object: 'map',
};

/** @param defaults the group's own default. It is null within a group that may be absent, whose fields have none. */
export function fieldsOf(group: Schema, root: Schema, at: string[] = [], defaults?: unknown): Field[] {
  if (at.length > DEEPEST) throw new TypeError(`${at[0]}: it holds itself, so it cannot be records.`);
  return Object.entries(group.properties ?? {}).map(([key, given]) => {
    const { schema, takesNull } = withoutNull(given, root);
    const path = [...at, key];
    const own = isMap(defaults) && Object.hasOwn(defaults, key) ? defaults[key] : schema.default;
    const isListed = group.required?.includes(key) === true;
    const isNullable = takesNull && (isListed || (own !== undefined && defaults !== null));
    const isRequired = isListed && !isNullable && schema.default === undefined;
    const fallback = defaults === null ? undefined : (own ?? undefined);
    const inner = fallback ?? (isRequired && defaults !== null ? undefined : null);
    const fields = schema.properties && !branchesOf(schema) ? fieldsOf(schema, root, path, inner) : undefined;
    return { path, schema, isRequired, isNullable, default: fallback, fields };
  });
}

function withoutNull(given: Schema, root: Schema): { schema: Schema; takesNull: boolean } {
  const whole = outline(given, root);
  const { anyOf, oneOf, ...own } = whole;
  const all = branchesOf(whole)?.map((one) => withoutNull(one, root)) ?? [];
  const branches = all.map(({ schema }) => schema).filter(({ type }) => type !== 'null');
  const takesNull = [whole.type].flat().includes('null') || all.some((one) => one.takesNull);
  if (branches.length === 1) return { schema: { ...own, ...branches[0], ...definedIn(own) }, takesNull };
  const listed = (branches.length > 0 ? branches : [whole]).map((one) => ('const' in one ? [one.const] : one.enum));
  const choices = listed.every(Boolean) ? listed.flat().filter((one) => one !== null) : undefined;
  const named = [whole, ...branches].flatMap(({ type }) => type ?? []);
  const types = new Set(named.length > 0 ? named : choices?.map((one) => typeof one));
  if (types.size > 1) types.delete('null');
  const type = types.size === 1 && branches.every((one) => one.type) ? [...types][0] : undefined;
  return { schema: { ...whole, type, enum: choices } as Schema, takesNull: takesNull || !!whole.enum?.includes(null) };
}

function definedIn({ type, ...schema }: Schema): Schema {
  return Object.fromEntries(Object.entries(schema).filter(([, value]) => value !== undefined));
}

/** What a record can say of the field. The schema itself checks the rest, such as a float's exclusive limit. */
export function typeOf(name: string, { schema }: Field, root: Schema): [RecordType, AnyOptions] {
  const type = schema.properties ? undefined : TYPES[String(schema.type)];
  const choices = schema.enum && { enum: schema.enum as Scalar[] };
  if (!type) {
    const advice = 'It must take one of text, a number, a boolean, a list, a map or an object of those.';
    throw new TypeError(`${name}: this field cannot be a record. ${advice}`);
  }
  if (type === 'bool') return [type, {}];
  if (type === 'string') return [type, choices ?? patternOf(schema) ?? { multiline: true }];
  if (type === 'int' || type === 'float') return [type, { ...choices, ...limitsOf(schema, type === 'int') }];
  const items = type === 'list' ? schema.items : schema.additionalProperties;
  if (!isMap(items)) return [type, {}];
  const { $defs, definitions } = JSON.stringify(items).includes('"$ref"') ? root : ({} as Schema);
  return [type, { items: { ...items, $defs, definitions } }];
}

function limitsOf(schema: Schema, isWhole: boolean): AnyOptions {
  const { minimum = -Infinity, exclusiveMinimum: above = -Infinity } = schema as Record<string, number>;
  const { maximum = Infinity, exclusiveMaximum: below = Infinity } = schema as Record<string, number>;
  const min = isWhole ? Math.max(Math.ceil(minimum), Math.floor(above) + 1) : Math.max(minimum, above);
  const max = isWhole ? Math.min(Math.floor(maximum), Math.ceil(below) - 1) : Math.min(maximum, below);
  return { ...(min > Number.MIN_SAFE_INTEGER && { min }), ...(max < Number.MAX_SAFE_INTEGER && { max }) };
}

/**
 * Only a pattern for the whole text fits a record, and a format's name says more than its pattern. A JSON Schema
 * has lost the flags, so the record allows what they might, and leaves the rest to the schema.
 */
function patternOf({ pattern: source, format }: Schema): AnyOptions | undefined {
  if (typeof source !== 'string' || format) return undefined;
  let outer = source.replace(/\\.|\[(?:\\.|[^\]\\])*\]/g, '_');
  while (/\([^()]*\)/.test(outer)) outer = outer.replace(/\([^()]*\)/g, '_');
  const pattern = /^\^[^|]*\$$/.test(outer) && orUndefined(() => new RegExp(source, 'isu'));
  return pattern && orUndefined(() => wholeMatch('', pattern)) ? { pattern } : undefined;
}
