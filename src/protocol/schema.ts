// Checks values against JSON Schemas, converting scalars to the types asked for and wording the mistakes.
import type { Ajv, ErrorObject, ValidateFunction } from 'ajv';
import { lazy } from '../support/lazy.js';
import { didYouMean } from '../support/nearest.js';
import { booleanFrom, hasLostDigits, numberFrom, setOwn, textFrom } from '../support/values.js';

const MOST_MISTAKES = 100;
/** A converted value can open a branch of the schema that asks for more conversions. */
const MOST_ROUNDS = 4;

export interface Mistake {
  path: string[];
  message: string;
  /** The message without its subject. */
  reason: string;
}

/** ajv's own `coerceTypes` is off, since it would turn null into 0. */
export function createAjv(): Ajv {
  const options = { allErrors: true, useDefaults: true, verbose: true, ownProperties: true, addUsedSchema: false };
  // Without the meta-schema ajv starts far sooner, and compiling still refuses unknown keywords and types.
  const lean = { meta: false, validateSchema: false, validateFormats: false, logger: false } as const;
  return new (lazy.ajv().Ajv)({ ...options, ...lean, strictTypes: false, strictTuples: false });
}

/**
 * Converts the scalars in `data` in place where the schema asks for another type, and returns the
 * mistakes that remain, if any. No message quotes a value.
 *
 * @param root what the messages call `data`
 */
export function checkAgainst(validate: ValidateFunction, data: unknown, root: string): Mistake[] | undefined {
  for (let round = 0; !validate(data); round++) {
    const errors = validate.errors ?? [];
    if (round < MOST_ROUNDS && convertAll(errors, data)) continue;
    const told = errors.filter(({ keyword }) => keyword !== 'if');
    const mistakes = told.slice(0, MOST_MISTAKES).map((error) => describe(error, root));
    const more = told.length - mistakes.length;
    const rest = { path: [], message: `There are ${more} more mistakes.`, reason: `has ${more} more mistakes.` };
    return more > 0 ? [...mistakes, rest] : mistakes;
  }
  return undefined;
}

function convertAll(errors: ErrorObject[], data: unknown): boolean {
  const converted = new Set<string>();
  for (const error of errors) {
    const value = converted.has(error.instancePath) ? undefined : convert(error);
    const path = pathOf(error);
    const key = path.pop();
    if (value === undefined || key === undefined) continue;
    const parent = path.reduce((at, step) => at[step] as Record<string, unknown>, data as Record<string, unknown>);
    setOwn(parent, key, value);
    converted.add(error.instancePath);
  }
  return converted.size > 0;
}

function convert({ keyword, params, data }: ErrorObject): unknown {
  const text = textFrom(data);
  if (text === undefined) return undefined;
  if (keyword === 'enum' || keyword === 'const') {
    const choices: unknown[] = params.allowedValues ?? [params.allowedValue];
    const whole = /^-?\d+\.0+$/.test(text) ? numberFrom(text) : undefined;
    return choices.find((one) => textFrom(one) === text) ?? choices.find((one) => one === whole);
  }
  if (keyword !== 'type') return undefined;
  const wanted: string[] = [params.type].flat();
  const number = typeof data === 'string' ? numberFrom(text) : undefined;
  if (wanted.includes('integer') && Number.isSafeInteger(number)) return number;
  if (wanted.includes('number') && number !== undefined && !(hasLostDigits(number) && /^\d+$/.test(text)))
    return number;
  if (wanted.includes('boolean') && booleanFrom(data) !== undefined) return booleanFrom(data);
  return wanted.includes('string') ? text : undefined;
}

function pathOf({ instancePath }: ErrorObject): string[] {
  const steps = instancePath.split('/').slice(1);
  return steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
}

function describe(error: ErrorObject, root: string): Mistake {
  const { keyword, params, parentSchema } = error;
  const key: string | undefined =
    params.additionalProperty ?? (keyword === 'required' ? params.missingProperty : undefined);
  const path = key === undefined ? pathOf(error) : [...pathOf(error), key];
  const name = path.reduce(
    (text, step) => (/^\d+$/.test(step) ? `${text}[${step}]` : `${text}${text && '.'}${step}`),
    root,
  );
  let words = `${error.message}.`;
  if (keyword === 'required') words = 'is missing.';
  else if (keyword === 'enum') words = `must be one of: ${params.allowedValues.join(', ')}.`;
  else if (keyword === 'type') words = `must be ${[params.type].flat().map(article).join(' or ')}.`;
  else if (key !== undefined) {
    const known = Object.keys(parentSchema?.properties ?? {});
    words = `is not known.${didYouMean(key, known) || (known.length > 0 ? ` The keys are: ${known.join(', ')}.` : '')}`;
  }
  return { path, message: `${name || 'The document'} ${words}`, reason: words };
}

function article(type: string): string {
  return { array: 'a list', object: 'a map', integer: 'an integer', null: 'null' }[type] ?? `a ${type}`;
}
