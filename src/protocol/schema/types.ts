// The TypeScript types that schemas describe.
import type { FromSchema, JSONSchema } from 'json-schema-to-ts';
import type { StandardSchema } from './standard.js';

/** A JSON Schema, written out or built with TypeBox 0.34 or 1, or a Standard Schema. */
export type AnySchema = JSONSchema | { static: unknown; params: unknown[] } | { '~kind': string } | StandardSchema;

/** A value that has passed the schema. */
export type Output<Schema> =
  Schema extends StandardSchema<infer Value>
    ? Value
    : Schema extends { static: infer Static; params: unknown[] }
      ? Static
      : Schema extends JSONSchema
        ? FromSchema<Schema>
        : unknown;

/** A value as it is given, in which a property that has a default may be left out. */
export type Input<Schema> =
  Schema extends StandardSchema<unknown, infer Value>
    ? Value
    : Schema extends { static: infer Static; params: unknown[] }
      ? Static
      : Schema extends JSONSchema
        ? FromSchema<Schema, { keepDefaultedPropertiesOptional: true }>
        : unknown;
