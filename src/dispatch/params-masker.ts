import type { Schema } from '../protocol/openrpc.js';
import { partsOf, referredBy } from '../protocol/schema/traverse.js';
import { MASK } from '../support/secrets.js';
import { isMap } from '../support/values.js';

const SECRET_KEY = /passw|passphrase|secret|token|api_?key|authorization/i;
const HIDDEN: Schema = { writeOnly: true };
/** An audit line stays small, whatever was sent. */
const MOST_VALUES = 200;
export const LONGEST_TEXT = 500;

export function shorten(text: string): string {
  return text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT)}… (${text.length} characters)` : text;
}

/** Copies one call's params, less whatever is secret and whatever is too much. */
export class ParamsMasker {
  /** The texts that have been masked whole. */
  readonly secrets: string[] = [];
  #room = MOST_VALUES;

  constructor(
    private readonly scrub: (text: string) => string,
    private readonly hidesAll = false,
    private readonly root?: Schema,
  ) {}

  /** @param schemas all that may describe this value */
  mask(value: unknown, schemas: Schema[], hidesByKey = true): unknown {
    const all = this.#expand(schemas);
    if (all.some((schema) => schema.writeOnly)) {
      if (typeof value === 'string') this.secrets.push(value);
      return MASK;
    }
    if (typeof value === 'string') return shorten(this.scrub(value));
    if (typeof value !== 'object' || value === null) return this.hidesAll && value !== undefined ? MASK : value;
    const keys = Array.isArray(value) ? value.keys() : Object.keys(value);
    const entries: [string, unknown][] = [];
    for (const index of keys) {
      const key = String(index);
      if (this.#room-- <= 0) {
        entries.push(['…', '…']);
        break;
      }
      const inner = all.flatMap((schema) => possiblePartsOf(schema, key, Array.isArray(value)));
      const item = (value as Record<string, unknown>)[key];
      entries.push([shorten(key), this.mask(item, hidesByKey && SECRET_KEY.test(key) ? [HIDDEN] : inner, hidesByKey)]);
    }
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  /** The schemas, and those that they refer to or combine. */
  #expand(schemas: Schema[]): Schema[] {
    const all = new Set(schemas);
    for (const schema of all) {
      const dependents = [schema.dependencies, schema.dependentSchemas].filter(isMap).flatMap(Object.values);
      const { allOf, anyOf, oneOf } = schema;
      const others = [
        referredBy(schema, this.root),
        allOf,
        anyOf,
        oneOf,
        schema.if,
        schema.then,
        schema.else,
        dependents,
      ].flat();
      for (const other of others) if (isMap(other)) all.add(other);
    }
    return [...all];
  }
}

/** The schemas that may describe one entry of a list or a map. */
function possiblePartsOf(schema: Schema, key: string, inList: boolean): Schema[] {
  const parts = partsOf(schema, key, inList);
  if (parts.length > 0 && !schema.contains) return parts;
  const others = inList ? [schema.contains, schema.unevaluatedItems] : [schema.unevaluatedProperties];
  return [...parts, ...others.filter(isMap)];
}
