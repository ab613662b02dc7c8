// Checks values against a JSON Schema, converting scalars to the types asked for.
import type { Ajv, ErrorObject, Options, ValidateFunction } from 'ajv';
import { lazy } from '../../support/lazy.js';
import { isMap, setOwn } from '../../support/values.js';
import type { Schema } from '../openrpc.js';
import { SchemaCoercer } from './coercer.js';
import { LATER_KEYWORDS } from './keywords.js';
import { problemsFrom, type SchemaProblem } from './problems.js';
import { compilePattern, fragmentsOf, reachable } from './traverse.js';

/** ajv's own `coerceTypes` is off, since it would turn null into 0. */
const OPTIONS: Options = {
  allErrors: true,
  verbose: true,
  ownProperties: true,
  // Without the meta-schema ajv starts far sooner, and compiling still refuses a keyword's value of the wrong type.
  meta: false,
  validateSchema: false,
  validateFormats: false,
  strict: false,
  strictNumbers: true,
  logger: false,
  // So that 0.07 is a multiple of 0.01.
  multipleOfPrecision: 9,
  code: {
    // Tidying the generated code takes much of the time to compile it, which a start and a first call wait for.
    optimize: false,
    regExp: Object.assign((pattern: string) => compilePattern(pattern), { code: 'compilePattern' }),
  },
};

export class SchemaChecker {
  readonly #ajv: Ajv;
  readonly #validate: ValidateFunction;
  /** ajv fills in defaults far faster than we do, but cannot tell which branch's defaults apply. */
  readonly #hasBranchDefaults: boolean;
  #fragments: Map<unknown, string> | undefined;

  /**
   * @param schema as `normalize` gives it
   * @throws if it is invalid
   */
  constructor(private readonly schema: Schema) {
    const all = reachable(schema);
    const branches = all.flatMap((one) => [one.anyOf, one.oneOf, one.not, one.if, one.contains].flat());
    this.#hasBranchDefaults = reachable(schema, branches).some((one) => 'default' in one);
    const isLater = all.some((one) => LATER_KEYWORDS.some((keyword) => keyword in one));
    const Validator = isLater ? lazy.ajv2019().Ajv2019 : lazy.ajv().Ajv;
    this.#ajv = new Validator({ ...OPTIONS, useDefaults: !this.#hasBranchDefaults });
    this.#ajv.removeKeyword('id').addSchema(schema, 'root');
    this.#validate = this.#ajv.getSchema('root') as ValidateFunction;
  }

  /**
   * Converts the scalars in `data` and fills in its defaults, in place, and returns the problems that remain, if any.
   *
   * @param root what the messages call `data`
   */
  check(data: unknown, root: string): SchemaProblem[] | undefined {
    const isValid = this.#validate(data);
    if (isValid && !this.#hasBranchDefaults) return undefined;
    const coercer = this.#coercer(true);
    const { value } = coercer.coerce(this.schema, data);
    const errors = this.#errorsOf(this.schema, value);
    if (errors.length === 0) overwrite(data, value);
    if (errors.length === 0 || isValid) return undefined;
    const branches = {
      errorsOf: (branch: unknown, given: unknown) => this.#errorsOf(branch, given),
      errorsOnceCoerced: (branch: unknown, given: unknown) =>
        this.#errorsOf(branch, coercer.coerce(branch, given).value),
    };
    return problemsFrom(errors, branches, root);
  }

  /** `data` with its scalars converted, for another validator to judge and to give defaults. */
  convert(data: unknown): unknown {
    return this.#coercer(false).coerce(this.schema, data).value;
  }

  #coercer(fillsDefaults: boolean): SchemaCoercer {
    return new SchemaCoercer(this.schema, (part, value) => this.#errorsOf(part, value).length === 0, fillsDefaults);
  }

  #errorsOf(part: unknown, value: unknown): ErrorObject[] {
    this.#fragments ??= fragmentsOf(this.schema);
    const validate = (
      isMap(part) ? this.#ajv.getSchema(`root${this.#fragments.get(part)}`) : this.#ajv.compile(part === true)
    ) as ValidateFunction;
    return validate(value) ? [] : (validate.errors ?? []);
  }
}

/** Writes what differs in a fitted copy into the original. */
function overwrite(original: unknown, coerced: unknown): void {
  if (original === coerced || typeof original !== 'object') return;
  const entries = original as Record<string, unknown>;
  for (const [key, value] of Object.entries(coerced as object)) {
    if (Object.hasOwn(entries, key) && typeof entries[key] === 'object') overwrite(entries[key], value);
    else if (entries[key] !== value) setOwn(entries, key, value);
  }
}
