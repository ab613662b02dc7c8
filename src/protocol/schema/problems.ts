// Words ajv's errors. No message quotes a value.
import type { ErrorObject } from 'ajv';
import { didYouMean } from '../../support/nearest.js';
import { stepsOf } from './traverse.js';

const MOST_PROBLEMS = 100;

export interface SchemaProblem {
  path: string[];
  message: string;
  /** The message without its subject. */
  reason: string;
}

/** Gives the errors of a value under one branch of a union, as it is and once converted for that branch. */
export interface Branches {
  errorsOf(branch: unknown, value: unknown): ErrorObject[];
  errorsOnceCoerced(branch: unknown, value: unknown): ErrorObject[];
}

/** @param root what the messages call the whole value */
export function problemsFrom(errors: ErrorObject[], branches: Branches, root: string): SchemaProblem[] {
  return atMost(foldUnions(errors, branches), (error) => describe(error, root));
}

/** Words the first of many problems, and counts the rest. */
export function atMost<T>(found: readonly T[], word: (one: T) => SchemaProblem): SchemaProblem[] {
  const problems = found.slice(0, MOST_PROBLEMS).map(word);
  const more = found.length - problems.length;
  const rest = { path: [], message: `There are ${more} more problems.`, reason: `has ${more} more problems.` };
  return more > 0 ? [...problems, rest] : problems;
}

export function nameOf(root: string, path: string[]): string {
  return path.reduce((text, step) => (/^\d+$/.test(step) ? `${text}[${step}]` : `${text}${text && '.'}${step}`), root);
}

/** ajv lists the errors of every branch, and then one for the union. Only what the caller can act on is kept. */
function foldUnions(errors: ErrorObject[], branches: Branches): ErrorObject[] {
  const kept: ErrorObject[][] = [];
  for (let at = errors.length - 1; at >= 0; at--) {
    const error = errors[at] as ErrorObject;
    const { keyword, params, data, instancePath } = error;
    if (keyword === 'anyOf' || keyword === 'oneOf') {
      const tried = (error.schema as unknown[]).slice(0, params.passingSchemas?.[1]);
      for (const branch of tried) at -= branches.errorsOf(branch, data).length;
      const isExplained = !params.passingSchemas && kept.length < MOST_PROBLEMS;
      const inner = isExplained ? explain(tried, data, branches) : [];
      kept.push(
        inner.length > 0 ? inner.map((one) => ({ ...one, instancePath: instancePath + one.instancePath })) : [error],
      );
    } else if (keyword !== 'if') kept.push([error]);
  }
  // A list of choices says all that its type would.
  const all = kept.reverse().flat();
  const listed = new Set(all.filter((one) => choicesOf(one).length > 0).map(({ parentSchema }) => parentSchema));
  return all.filter(({ keyword, parentSchema }) => keyword !== 'type' || !listed.has(parentSchema));
}

/** The errors of the branch that was most likely meant, or else one error that lists what the branches take. */
function explain(union: unknown[], value: unknown, branches: Branches): ErrorObject[] {
  const all = union.map((branch) => foldUnions(branches.errorsOnceCoerced(branch, value), branches));
  const rulesOut = (error: ErrorObject): boolean =>
    error.instancePath === ''
      ? typesOf(error).length + choicesOf(error).length > 0
      : choicesOf(error).length === 1 && stepsOf(error.instancePath).length === 1;
  const [likeliest] = all.filter((errors) => !errors.some(rulesOut)).sort((a, b) => a.length - b.length);
  if (likeliest) return likeliest;
  const reasons = all.flat().filter(rulesOut);
  const first = reasons.find(({ instancePath }) => instancePath !== '') ?? reasons[0];
  const alike = reasons.filter(({ instancePath }) => instancePath === first?.instancePath);
  const params = { allowedValues: [...new Set(alike.flatMap(choicesOf))], type: [...new Set(alike.flatMap(typesOf))] };
  return first ? [{ ...first, keyword: 'enum', params }] : [];
}

function choicesOf({ keyword, params }: ErrorObject): unknown[] {
  return keyword === 'const' ? [params.allowedValue] : (params.allowedValues ?? []);
}

function typesOf({ params }: ErrorObject): string[] {
  return [params.type ?? []].flat();
}

function describe(error: ErrorObject, root: string): SchemaProblem {
  const { keyword, params, parentSchema, instancePath } = error;
  const key: string | undefined =
    params.additionalProperty ??
    params.unevaluatedProperty ??
    (keyword === 'required' ? params.missingProperty : undefined);
  const path = key === undefined ? stepsOf(instancePath) : [...stepsOf(instancePath), key];
  const choices = choicesOf(error).map((one) => (typeof one === 'string' ? one : JSON.stringify(one)));
  const wanted = [...typesOf(error).map(article), ...(choices.length > 0 ? [`one of: ${choices.join(', ')}`] : [])];
  let words = `${error.message}.`;
  if (keyword === 'required') words = 'is missing.';
  else if (keyword === 'false schema' || keyword === 'not') words = 'is not allowed.';
  else if (wanted.length > 0) words = `must be ${wanted.join(' or ')}.`;
  else if (key !== undefined) {
    const known = Object.keys(parentSchema?.properties ?? {});
    words = `is not known.${didYouMean(key, known) || (known.length > 0 ? ` The keys are: ${known.join(', ')}.` : '')}`;
  }
  return { path, message: `${nameOf(root, path) || 'The document'} ${words}`, reason: words };
}

function article(type: string): string {
  return { array: 'a list', object: 'a map', integer: 'an integer', null: 'null' }[type] ?? `a ${type}`;
}
