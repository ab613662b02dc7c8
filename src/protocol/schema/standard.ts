// Standard Schema and Standard JSON Schema (https://standardschema.dev), which Zod, Valibot and ArkType follow.
import { LoadError } from '../../support/load.js';
import type { Schema } from '../openrpc.js';
import { normalize } from './normalize.js';
import { atMost, nameOf } from './problems.js';

export interface StandardSchema<Output = unknown, Input = unknown> {
  readonly '~standard': {
    readonly version: 1;
    readonly validate: (value: unknown) => StandardResult | Promise<StandardResult>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export interface StandardResult {
  readonly value?: unknown;
  readonly issues?: readonly Issue[] | undefined;
}

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Side = 'input' | 'output';
type Converter = Record<Side, (options: object) => unknown>;

/** What `z.toJSONSchema` returns carries its source's validator too, but is meant as the JSON Schema that it is. */
export function isStandard(schema: unknown): schema is StandardSchema {
  const validate = (schema as Partial<StandardSchema> | undefined)?.['~standard']?.validate;
  return typeof validate === 'function' && !Object.hasOwn(schema as object, '$schema');
}

/** A schema of either kind as a normalized JSON Schema, if it can be had as one. */
export function jsonSchemaOf(schema: unknown, side: Side): Schema | undefined {
  if (!isStandard(schema)) return attempt(() => schema);
  const { vendor, jsonSchema } = schema['~standard'] as { vendor?: string; jsonSchema?: Converter };
  // Zod would otherwise refuse the whole schema for one date or transform in it.
  const libraryOptions = vendor === 'zod' ? { unrepresentable: 'any' } : undefined;
  const as = (target: string): Schema | undefined => attempt(() => jsonSchema?.[side]({ target, libraryOptions }));
  return as('draft-2020-12') ?? as('draft-07');
}

function attempt(make: () => unknown): Schema | undefined {
  try {
    const schema = make();
    return schema === undefined ? undefined : normalize(schema);
  } catch (error) {
    if (error instanceof LoadError) throw error;
    return undefined;
  }
}

/** @throws for what is neither a success nor a failure, which would pass as a success with no value */
export function checkedResult(result: StandardResult): StandardResult {
  if (result.issues ? Array.isArray(result.issues) : 'value' in result) return result;
  throw new TypeError("The schema's validate() gave neither a value nor a list of issues.");
}

export function pathOf({ path = [] }: Issue): string[] {
  return Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
}

export function wordIssues(issues: readonly Issue[]): string[] {
  const problems = atMost(issues, (issue) => {
    const { message } = issue;
    const path = pathOf(issue);
    return { path, message: `${nameOf('params', path)}: ${message}`, reason: message };
  });
  return problems.map(({ message }) => message);
}
