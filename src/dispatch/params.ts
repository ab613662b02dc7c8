import type { Ajv, ValidateFunction } from 'ajv';
import type { Schema } from '../protocol/openrpc.js';
import { checkAgainst, createAjv } from '../protocol/schema.js';
import { once } from '../support/lazy.js';
import { failure } from '../support/thrown.js';
import { isMap } from '../support/values.js';

export type Checked = { params: unknown; mistakes?: undefined } | { mistakes: string[] };

export class SchemaCompiler {
  readonly #ajv: () => Ajv = once(createAjv);

  compile(schema: Schema): ValidateFunction {
    return this.#ajv().compile(schema);
  }
}

/** Checks one method's params. Its schema is compiled when first needed. */
export class ParamsChecker {
  #validate: ValidateFunction | undefined;

  constructor(
    private readonly method: string,
    private readonly schema: Schema | undefined,
    private readonly compiler: SchemaCompiler,
  ) {}

  /** @throws if the schema itself is faulty */
  compile(): ValidateFunction | undefined {
    try {
      if (this.schema) this.#validate ??= this.compiler.compile(this.schema);
      return this.#validate;
    } catch (error) {
      throw failure(`The params schema of ${this.method} is faulty`, error);
    }
  }

  check(given: unknown, loose: boolean): Checked {
    const validate = this.compile();
    const shaped = loose ? reshape(given, this.schema) : given;
    if (!validate) return { params: shaped };
    // Params that are left out count as empty, so that a method whose params are all optional needs none.
    const params = shaped ?? (this.schema?.type === 'array' ? [] : {});
    const mistakes = checkAgainst(validate, params, 'params');
    return mistakes ? { mistakes: mistakes.map(({ message }) => message) } : { params };
  }
}

/** Fits the params of a dialect that has only lists, or only objects, to the shape that the method takes. */
function reshape(params: unknown, schema: Schema | undefined): unknown {
  if (isMap(params)) {
    const keys = Object.keys(params);
    if (keys.length === 0) return undefined;
    if (schema?.type !== 'array') return params;
    return keys.length === 1 && Array.isArray(params.items) ? params.items : [params];
  }
  if (!Array.isArray(params)) return params;
  const [first] = params;
  if (params.length === 0) return undefined;
  if (schema?.type === 'array') {
    return params.length === 1 && Array.isArray(first) && schema.items?.type !== 'array' ? first : params;
  }
  if (params.length === 1 && isMap(first)) return first;
  const names = Object.keys(schema?.properties ?? {});
  return params.length > names.length ? params : Object.fromEntries(params.map((value, at) => [names[at], value]));
}
