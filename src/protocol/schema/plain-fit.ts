// Tells that a value fits a simple schema as it is, so that everyday calls do not wait for ajv to load.
import { orUndefined } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import type { Schema } from '../openrpc.js';
import { compilePattern } from './traverse.js';

type Test = (value: unknown) => boolean;

const NOTES = ['title', 'description', 'writeOnly'];
const TYPES = new Map<unknown, Test>([
  ['string', (value) => typeof value === 'string'],
  ['boolean', (value) => typeof value === 'boolean'],
  ['null', (value) => value === null],
  ['number', Number.isFinite],
  ['integer', Number.isInteger],
  ['array', Array.isArray],
  ['object', isMap],
]);

/** True only for what ajv would accept and leave unchanged. False decides nothing: ajv must then judge. */
export function plainFit(schema: Schema): Test {
  return orUndefined(() => testOf(schema)) ?? (() => false);
}

function testOf(schema: unknown): Test {
  if (typeof schema === 'boolean') return () => schema;
  const keywords = isMap(schema) ? Object.keys(schema).filter((keyword) => !NOTES.includes(keyword)) : notPlain();
  const tests = keywords.map((keyword) => keywordTest(keyword, schema as Schema) ?? notPlain());
  return tests.reduce((first, next) => (value) => first(value) && next(value), tests.shift() ?? (() => true));
}

function keywordTest(keyword: string, schema: Schema): Test | undefined {
  const rule = schema[keyword];
  if (typeof rule === 'number') return limitTest(keyword, rule);
  if (keyword === 'type') {
    const types = [rule].flat().map((type) => TYPES.get(type) ?? notPlain());
    return types.reduce((first, next) => (value) => first(value) || next(value));
  }
  if (keyword === 'enum' && Array.isArray(rule)) return (value) => rule.includes(value);
  if (keyword === 'required' && Array.isArray(rule))
    return (value) => !isMap(value) || rule.every((key) => value[key] !== undefined && Object.hasOwn(value, key));
  if (keyword === 'pattern' && typeof rule === 'string') {
    const pattern = compilePattern(rule);
    return (value) => typeof value !== 'string' || pattern.test(value);
  }
  if (keyword === 'items') {
    const fits = testOf(rule);
    return (value) => !Array.isArray(value) || value.findIndex((item) => !fits(item)) < 0;
  }
  if (keyword === 'properties' && isMap(rule) && !Object.hasOwn(rule, '__proto__')) {
    const fields = Object.entries(rule).map(([key, part]) => ({ key, fits: testOf(part) }));
    return (value) => !isMap(value) || fields.every(({ key, fits }) => value[key] === undefined || fits(value[key]));
  }
  if (keyword === 'additionalProperties') {
    const [fits, known] = [testOf(rule), schema.properties ?? {}];
    return (value) => !isMap(value) || Object.keys(value).every((key) => Object.hasOwn(known, key) || fits(value[key]));
  }
  // Only an exact test may choose a branch, and that of `required` is one.
  if (['if', 'else'].includes(keyword) && Object.keys(schema.if ?? {}).join() === 'required') {
    const [holds, otherwise] = [testOf(schema.if), testOf(schema.else)];
    return keyword === 'if' ? (value) => holds(value) || otherwise(value) : () => true;
  }
  return undefined;
}

/** A string's length counts some characters twice, where a schema counts each once. */
function limitTest(keyword: string, limit: number): Test | undefined {
  if (keyword === 'minimum') return (value) => typeof value !== 'number' || value >= limit;
  if (keyword === 'maximum') return (value) => typeof value !== 'number' || value <= limit;
  if (keyword === 'exclusiveMinimum') return (value) => typeof value !== 'number' || value > limit;
  if (keyword === 'minItems') return (value) => !Array.isArray(value) || value.length >= limit;
  if (keyword === 'maxItems') return (value) => !Array.isArray(value) || value.length <= limit;
  if (keyword === 'minLength') return (value) => typeof value !== 'string' || Math.ceil(value.length / 2) >= limit;
  if (keyword === 'maxLength') return (value) => typeof value !== 'string' || value.length <= limit;
  return undefined;
}

function notPlain(): never {
  throw new Error('The schema is left to ajv.');
}
