// Decides which of the strings in a record's value are bound, and which are free text.
import type { Definition } from '../../records/definition.js';
import { isMap } from '../../support/values.js';
import { mapOf, type Taint, TaintedText } from './taint.js';

type Schema = Record<string, unknown>;

/** An escape, a class, or any other character of a pattern. */
const PATTERN_PART = /\\.|\[(?:\\.|[^\]\\])*\]|./gs;

/** The fields that an item's schema names, and that the item leaves out. */
const omittedFields = new WeakMap<object, string[]>();

export function isOmittedField(item: object, name: unknown): boolean {
  return omittedFields.get(item)?.includes(name as string) ?? false;
}

/**
 * A record's value as a template sees it. A choice of an enum is the author's own text, and needs no taint to be safe.
 */
export function taintedValue(value: unknown, definition: Definition): unknown {
  if (definition.optional && value === '') return null;
  const { name: source, items, keyPattern, secret: isSecret } = definition;
  const bound: Taint = { source, level: 'bound', isSecret };
  const free: Taint = { source, level: 'free', isSecret };
  const choice = (string: string): string | TaintedText => (isSecret ? new TaintedText(string, bound) : string);

  const text = (string: string, schema: Schema): string | TaintedText => {
    if (isChoice(schema)) return choice(string);
    const taint = isAnchored(schema.pattern) ? bound : { ...free, unanchoredPattern: unanchoredPatternOf(schema) };
    return new TaintedText(string, taint);
  };
  const item = (given: unknown, schema: Schema): unknown => {
    if (typeof given === 'string') return text(given, schema);
    if (typeof given !== 'object' || given === null) return given;
    if (Array.isArray(given)) return given.map((inner) => item(inner, schemaOf(!schema.prefixItems && schema.items)));
    const properties = schemaOf(schema.properties);
    const others = schemaOf(!schema.patternProperties && schema.additionalProperties);
    const map = mapOf(
      Object.entries(given).map(([key, inner]) =>
        Object.hasOwn(properties, key)
          ? [key, item(inner, schemaOf(properties[key]))]
          : [text(key, schemaOf(schema.propertyNames)), item(inner, others)],
      ),
    );
    const omitted = fieldsOf(schema).filter((name) => !Object.hasOwn(given, name));
    if (omitted.length > 0) omittedFields.set(map, omitted);
    return map;
  };

  if (Array.isArray(value)) return item(value, { items });
  if (isMap(value)) {
    const keyTaint = keyPattern === undefined ? free : bound;
    return mapOf(
      Object.entries(value).map(([key, inner]) => [new TaintedText(key, keyTaint), item(inner, schemaOf(items))]),
    );
  }
  if (typeof value !== 'string') return value;
  return definition.enum ? choice(value) : new TaintedText(value, definition.pattern ? bound : free);
}

/** Whether the items of a list or a map may be strings of free text. */
export function allowsFreeItems({ items }: Definition): boolean {
  const schema = schemaOf(items);
  return (schema.type ?? 'string') === 'string' && !isChoice(schema) && !isAnchored(schema.pattern);
}

export function unanchoredPatternOf(schema: unknown): string | undefined {
  const { pattern } = schemaOf(schema);
  return typeof pattern === 'string' && !isAnchored(pattern) ? pattern : undefined;
}

function fieldsOf({ properties, allOf, anyOf, oneOf }: Schema): string[] {
  const branches = [allOf, anyOf, oneOf].flat().filter(isMap);
  return [...Object.keys(schemaOf(properties)), ...branches.flatMap(fieldsOf)];
}

function isChoice(schema: Schema): boolean {
  return 'enum' in schema || 'const' in schema;
}

function schemaOf(given: unknown): Schema {
  return isMap(given) ? given : {};
}

/** A JSON Schema's pattern matches anywhere, so it binds only if each of its alternatives runs from `^` to `$`. */
function isAnchored(pattern: unknown): boolean {
  if (typeof pattern !== 'string') return false;
  const alternatives: string[][] = [[]];
  let depth = 0;
  for (const part of pattern.match(PATTERN_PART) ?? []) {
    if (part === '(') depth++;
    if (part === ')') depth--;
    if (part === '|' && depth === 0) alternatives.push([]);
    else alternatives.at(-1)?.push(part);
  }
  return alternatives.every((parts) => parts[0] === '^' && parts.at(-1) === '$');
}
