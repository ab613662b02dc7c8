import type { Schema } from '../protocol/openrpc.js';
import { SchemaChecker } from '../protocol/schema/checker.js';
import { refuseSlips } from '../protocol/schema/keywords.js';
import { normalize } from '../protocol/schema/normalize.js';
import { plainFit } from '../protocol/schema/plain-fit.js';
import {
  checkedResult,
  isStandard,
  jsonSchemaOf,
  type StandardResult,
  type StandardSchema,
  wordIssues,
} from '../protocol/schema/standard.js';
import { movedTo, outline } from '../protocol/schema/traverse.js';
import { once } from '../support/lazy.js';
import { LoadError } from '../support/load.js';
import { wrapError } from '../support/thrown.js';
import { isMap } from '../support/values.js';

export type Checked = { params: unknown; problems?: undefined } | { problems: string[] };

/** Checks one method's params. Its schema is compiled only when params do not plainly fit it. */
export class ParamsChecker {
  /** With a Standard Schema, `check` only converts, and `validate` has the last word. */
  readonly isStandard: boolean;
  /** What a caller may send, if a JSON Schema can say it. */
  readonly schema: () => Schema | undefined = once(() => jsonSchemaOf(this.given, 'input'));
  /** Where to look for `writeOnly`, which a Standard Schema may have on either side of a transform. */
  readonly secrecy: () => Schema | undefined = once(() => {
    const input = this.schema();
    const output = this.isStandard ? jsonSchemaOf(this.given, 'output') : undefined;
    return input && output ? { allOf: [movedTo('#/allOf/0', input), movedTo('#/allOf/1', output)] } : input;
  });
  readonly #read = once(() => {
    const schema = this.isStandard || this.given === undefined ? this.schema() : normalize(this.given);
    if (schema && !this.isStandard) refuseSlips(schema);
    return schema && { shape: shapeOf(schema), fits: plainFit(schema), checker: once(() => new SchemaChecker(schema)) };
  });

  constructor(
    private readonly method: string,
    private readonly given: unknown,
  ) {
    this.isStandard = isStandard(given);
  }

  /** @throws if the schema itself is invalid */
  compile(): SchemaChecker | undefined {
    return this.#blamingSchema(() => this.#read()?.checker());
  }

  check(given: unknown, loose: boolean): Checked {
    const read = this.#blamingSchema(this.#read);
    const shaped = loose ? reshape(given, read?.shape) : given;
    if (this.given === undefined) return { params: shaped };
    // Params that are left out count as empty, so that a method whose params are all optional needs none.
    const params = shaped ?? (read?.shape.type === 'array' ? [] : {});
    if (!read || (!this.isStandard && read.fits(params))) return { params };
    const checker = this.compile() as SchemaChecker;
    if (this.isStandard) return { params: checker.convert(params) };
    const problems = checker.check(params, 'params');
    return problems ? { problems: problems.map(({ message }) => message) } : { params };
  }

  #blamingSchema<T>(step: () => T): T {
    try {
      return step();
    } catch (error) {
      if (error instanceof LoadError) throw error;
      throw wrapError(`The params schema of ${this.method} is invalid`, error);
    }
  }

  /** Runs a Standard Schema over what `check` gave. */
  validate(params: unknown): Checked | Promise<Checked> {
    const read = ({ value, issues }: StandardResult): Checked =>
      issues ? { problems: wordIssues(issues) } : { params: value };
    const result = (this.given as StandardSchema)['~standard'].validate(params);
    return 'then' in result ? Promise.resolve(result).then(checkedResult).then(read) : read(checkedResult(result));
  }
}

function shapeOf(schema: Schema): Schema {
  const shape = outline(schema);
  return isMap(shape.items) ? { ...shape, items: outline(shape.items, schema) } : shape;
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
