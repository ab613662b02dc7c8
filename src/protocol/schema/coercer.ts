// Converts the scalars in a value to the types that a schema asks for, and fills in its defaults.
import { booleanFrom, exactNumberFrom, isMap, setOwn, textFrom } from '../../support/values.js';
import type { Schema } from '../openrpc.js';
import { partsOf, referredBy } from './traverse.js';

interface Coerced {
  value: unknown;
  conversions: number;
}

/** Serves one call. It changes nothing that it is given, so that each branch of a union can be tried. */
export class SchemaCoercer {
  /** Without it, each level of a recursive union would multiply the work. */
  readonly #done = new Map<unknown, Map<Schema, Coerced>>();

  constructor(
    private readonly root: Schema,
    private readonly accepts: (schema: unknown, value: unknown) => boolean,
    private readonly fillsDefaults: boolean,
  ) {}

  coerce(schema: unknown, value: unknown): Coerced {
    if (!isMap(schema)) return { value, conversions: 0 };
    if (typeof value !== 'object') return this.#fitWhole(schema, value);
    const done = this.#done.get(value) ?? new Map<Schema, Coerced>();
    const coerced = done.get(schema) ?? this.#fitWhole(schema, value);
    this.#done.set(value, done.set(schema, coerced));
    return coerced;
  }

  #fitWhole(schema: Schema, given: unknown): Coerced {
    let { value, conversions } =
      typeof given === 'object' && given !== null ? this.#fitEntries(schema, given) : fitScalar(schema, given);
    const take = (next: Coerced): void => {
      value = next.value;
      conversions += next.conversions;
    };
    for (const part of [referredBy(schema, this.root), schema.allOf].flat()) take(this.coerce(part, value));
    for (const union of [schema.anyOf, schema.oneOf]) if (Array.isArray(union)) take(this.#fitUnion(union, value));
    if ('if' in schema) take(this.coerce(this.accepts(schema.if, value) ? schema.then : schema.else, value));
    for (const dependents of [schema.dependencies, schema.dependentSchemas].filter(isMap)) {
      for (const [key, part] of Object.entries(dependents)) {
        if (isMap(value) && Object.hasOwn(value, key)) take(this.coerce(part, value));
      }
    }
    return { value, conversions };
  }

  #fitEntries(schema: Schema, given: object): Coerced {
    const isList = Array.isArray(given);
    let value = given as Record<string, unknown>;
    let conversions = 0;
    const put = (key: string, item: unknown): void => {
      if (value === given) value = (isList ? [...given] : { ...given }) as Record<string, unknown>;
      setOwn(value, key, item);
    };
    const declared = isList ? Array.isArray(schema.items) && schema.items : schema.properties;
    for (const [key, part] of Object.entries((this.fillsDefaults && declared) || {})) {
      const isMissing = isList ? Number(key) === value.length : !Object.hasOwn(value, key) || value[key] === undefined;
      if (isMissing && part.default !== undefined) put(key, structuredClone(part.default));
    }
    for (const key of Object.keys(value)) {
      for (const part of partsOf(schema, key, isList)) {
        const coerced = this.coerce(part, value[key]);
        if (coerced.value !== value[key]) put(key, coerced.value);
        conversions += coerced.conversions;
      }
    }
    return { value, conversions };
  }

  /** The first branch that takes the value as it is wins, or else the one that needs the fewest conversions. */
  #fitUnion(branches: unknown[], value: unknown): Coerced {
    const exact = branches.find((branch) => this.accepts(branch, value));
    const candidates = (exact ? [exact] : branches).flatMap((branch) => {
      const coerced = this.coerce(branch, value);
      return coerced.value !== value && this.accepts(branch, coerced.value) ? [coerced] : [];
    });
    return candidates.sort((a, b) => a.conversions - b.conversions)[0] ?? { value, conversions: 0 };
  }
}

function fitScalar(schema: Schema, given: unknown): Coerced {
  const text = textFrom(given);
  const choices = 'const' in schema ? [schema.const] : schema.enum;
  let value = given;
  if (text !== undefined && !choices?.includes(given)) {
    const choice =
      choices?.find((one) => textFrom(one) === text) ??
      choices?.find((one) => typeof one === 'number' && one === exactNumberFrom(text));
    value = choice ?? toType([schema.type ?? []].flat(), given, text);
  }
  return { value, conversions: Number(value !== given) };
}

function toType(wanted: string[], given: unknown, text: string): unknown {
  if (wanted.includes(typeof given) || (wanted.includes('integer') && Number.isInteger(given))) return given;
  const number = typeof given === 'string' ? exactNumberFrom(text) : undefined;
  if (wanted.includes('integer') && Number.isSafeInteger(number)) return number;
  if (wanted.includes('number') && number !== undefined) return number;
  if (wanted.includes('boolean') && booleanFrom(given) !== undefined) return booleanFrom(given);
  return wanted.includes('string') ? text : given;
}
