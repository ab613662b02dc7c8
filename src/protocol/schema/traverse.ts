// Finds the way around a schema that `normalize` has passed, in which each `$ref` is a pointer from the root.

import { orUndefined } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import type { Schema } from '../openrpc.js';

/** The keywords that hold a schema or a list of them. */
export const APPLICATORS: readonly string[] = [
  ...['allOf', 'anyOf', 'oneOf', 'not', 'if', 'then', 'else', 'items', 'prefixItems', 'additionalItems', 'contains'],
  ...['additionalProperties', 'propertyNames', 'unevaluatedItems', 'unevaluatedProperties'],
];
/** The keywords that hold a map of schemas. */
export const SCHEMA_MAPS: readonly string[] = [
  ...['properties', 'patternProperties', 'dependencies', 'dependentSchemas', 'definitions', '$defs'],
];

/** What stands in the place of a schema directly under this one, each with its path. */
export function subschemasOf(schema: Schema): [path: string, subschema: unknown][] {
  return Object.entries(schema).flatMap(([keyword, value]): [string, unknown][] => {
    const isApplicator = APPLICATORS.includes(keyword);
    if (isApplicator && !Array.isArray(value)) return [[keyword, value]];
    if (!isApplicator && !(SCHEMA_MAPS.includes(keyword) && isMap(value))) return [];
    const entries = Object.entries(value as object).filter(
      ([, one]) => !(keyword === 'dependencies' && Array.isArray(one)),
    );
    return entries.map(([key, one]) => [`${keyword}/${key}`, one]);
  });
}

/** The schemas in `start`, and all that they hold or refer to. */
export function reachable(root: Schema, start: unknown[] = [root]): Schema[] {
  const all = new Set<Schema>(start.filter(isMap));
  for (const schema of all) {
    for (const one of [referredBy(schema, root), ...subschemasOf(schema).map(([, inner]) => inner)]) {
      if (isMap(one)) all.add(one);
    }
  }
  return [...all];
}

export function stepsOf(pointer: string): string[] {
  const steps = pointer.split('/').slice(1);
  return steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
}

/** What a URI fragment, such as `#/definitions/a`, points at. */
export function follow(root: unknown, fragment: string): unknown {
  return stepsOf(decodeURIComponent(fragment)).reduce(
    (at, step) => (at && Object.hasOwn(at, step) ? (at as Schema)[step] : undefined),
    root,
  );
}

export function referredBy({ $ref }: Schema, root: unknown): Schema | undefined {
  const target = typeof $ref === 'string' ? follow(root, $ref) : undefined;
  return isMap(target) ? target : undefined;
}

/** The URI fragment of each map and list within `value`. */
export function fragmentsOf(value: unknown, at = '#', found = new Map<unknown, string>()): Map<unknown, string> {
  if (typeof value !== 'object' || value === null) return found;
  found.set(value, at);
  for (const [key, inner] of Object.entries(value)) {
    fragmentsOf(inner, `${at}/${encodeURIComponent(key.replaceAll('~', '~0').replaceAll('/', '~1'))}`, found);
  }
  return found;
}

/** A copy whose references hold once it is put at `fragment` in another document. */
export function movedTo(fragment: string, schema: Schema): Schema {
  const copy = structuredClone(schema);
  for (const one of reachable(copy)) if (typeof one.$ref === 'string') one.$ref = fragment + one.$ref.slice(1);
  return copy;
}

/** Patterns are Unicode, but one such as `\_` is valid only without that flag. */
export function compilePattern(pattern: string): RegExp {
  return orUndefined(() => new RegExp(pattern, 'u')) ?? new RegExp(pattern);
}

/** The schemas that `schema` itself lays on one entry of a list or a map. */
export function partsOf(schema: Schema, key: string, inList: boolean): Schema[] {
  const { items, properties = {}, patternProperties = {}, additionalProperties, additionalItems } = schema;
  if (inList) return [Array.isArray(items) ? (items[Number(key)] ?? additionalItems) : items].filter(isMap);
  const parts = Object.entries(patternProperties as Schema)
    .filter(([pattern]) => compilePattern(pattern).test(key))
    .map(([, part]) => part);
  if (Object.hasOwn(properties, key)) parts.push(properties[key]);
  return (parts.length > 0 ? parts : [additionalProperties]).filter(isMap);
}

export function branchesOf({ anyOf, oneOf }: Schema): Schema[] | undefined {
  return (anyOf ?? oneOf) as Schema[] | undefined;
}

/**
 * A schema with the type, items and properties that its reference, its `allOf` and its branches give it.
 * It is for showing and shaping params, and is not exact enough to check them.
 */
export function outline(schema: Schema, root: unknown = schema, outer: Schema[] = []): Schema {
  if (!isMap(schema as unknown) || outer.includes(schema)) return {};
  const inner = (one: Schema): Schema => outline(one, root, [...outer, schema]);
  const { $ref, allOf = [], ...own } = schema;
  const parts = [referredBy(schema, root) ?? [], allOf as Schema[]].flat().map(inner);
  const branches = branchesOf(schema)?.map(inner) ?? [];
  const [first] = branches.filter(({ type }) => type !== 'null');
  if (first && branches.every(({ type }) => type === first.type || (type === 'null' && first.properties))) {
    const required = first.required?.filter((key) => branches.every((one) => one.required?.includes(key)));
    parts.push({ type: first.type, properties: propertiesOf(branches, 'anyOf'), required } as Schema);
  }
  if (parts.length === 0) return own;
  parts.push(own);
  const required = [...new Set(parts.flatMap((part) => part.required ?? []))];
  const type = parts.findLast((part) => part.type)?.type;
  return Object.assign({}, ...parts, { type, properties: propertiesOf(parts, 'allOf'), required });
}

function propertiesOf(schemas: Schema[], joinedBy: 'allOf' | 'anyOf'): Record<string, Schema> | undefined {
  const found = new Map<string, Schema[]>();
  for (const [key, one] of schemas.flatMap(({ properties }) => Object.entries(properties ?? {}))) {
    found.set(key, [...(found.get(key) ?? []), one]);
  }
  const entries = [...found].map(([key, all]) => [key, all.length > 1 ? { [joinedBy]: all } : all[0]]);
  return found.size > 0 ? Object.fromEntries(entries) : undefined;
}
