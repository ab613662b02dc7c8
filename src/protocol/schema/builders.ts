// Short ways to write a JSON Schema, which the compiler then knows the type of.

/** The two fields are for the compiler alone, and are where it looks in a TypeBox schema too. */
export type Typed<Value> = { static: Value; params: unknown[] };
export type Static<Schema> = Schema extends Typed<infer Value> ? Value : never;

type Fields = Record<string, Typed<unknown>>;
type Flat<T> = { [Key in keyof T]: T[Key] } & {};
type ObjectOf<Of> = Flat<
  { [Key in keyof Of as Key extends `${string}?` ? never : Key]: Static<Of[Key]> } & {
    [Key in keyof Of as Key extends `${infer Name}?` ? Name : never]?: Static<Of[Key]>;
  }
>;

export const typed = <Value>(schema: object): Typed<Value> => schema as Typed<Value>;
export const choice = <const Value>(...values: Value[]): Typed<Value> => typed({ enum: values });
export const anyOf = <Of extends Typed<unknown>[]>(...of: Of): Typed<Static<Of[number]>> => typed({ anyOf: of });
export const list = <Item>(items: Typed<Item>): Typed<Item[]> => typed({ type: 'array', items });
export const map = <Value>(values: Typed<Value>): Typed<Record<string, Value>> =>
  typed({ type: 'object', additionalProperties: values });

/** A field whose name ends in `?` may be missing. The schema is open, since a later release may add fields. */
export function object<Of extends Fields>(fields: Of): Typed<ObjectOf<Of>> {
  const properties: Fields = {};
  const required: string[] = [];
  for (const key in fields) {
    const isOptional = key.endsWith('?');
    properties[isOptional ? key.slice(0, -1) : key] = fields[key] as Typed<unknown>;
    if (!isOptional) required.push(key);
  }
  return typed({ type: 'object', required, properties });
}
export const objects = <Of extends Fields>(fields: Of): Typed<ObjectOf<Of>[]> => list(object(fields));

/** For params: an object that takes no other keys. Its properties are plain JSON Schemas, and optional by default. */
export const only = <const Properties, const Required extends string[] = []>(
  properties: Properties,
  ...required: Required
) =>
  ({ type: 'object', additionalProperties: false, ...(required.length > 0 && { required }), properties }) as {
    type: 'object';
    additionalProperties: false;
    required: Required;
    properties: Properties;
  };

export const anything = typed<unknown>({});
export const text = typed<string>({ type: 'string' });
export const texts = list(text);
export const integer = typed<number>({ type: 'integer' });
export const number = typed<number>({ type: 'number' });
export const boolean = typed<boolean>({ type: 'boolean' });
export const tree = typed<Record<string, unknown>>({ type: 'object' });
/** A boolean as Traffic Server writes one. */
export const flag = choice('true', 'false');
/** The result of a method that has none. */
export const success = choice('success');
