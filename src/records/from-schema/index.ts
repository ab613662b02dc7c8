// from-schema/ declares a record for each field of an object schema, such as Zod's.
import type { Schema } from '../../protocol/openrpc.js';
import { isStandard, jsonSchemaOf, pathOf, type StandardSchema } from '../../protocol/schema/standard.js';
import { outline, reachable } from '../../protocol/schema/traverse.js';
import { didYouMean } from '../../support/nearest.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { isMap } from '../../support/values.js';
import { type AnyOptions, type RecordType, ValueType } from '../definition.js';
import type { RecordEntry } from '../record.js';
import { ValueProblem } from '../value-problem.js';
import { type Field, fieldsOf, typeOf } from './fields.js';
import { FieldRecord, Settings, validate, valueAt } from './settings.js';
import type { SchemaOptions, SchemaTable } from './types.js';

/** Declares nothing unless it can declare all. */
export function fromSchema(table: SchemaTable, schema: StandardSchema, options: SchemaOptions = {}): unknown {
  refuseUnknownKeys('fromSchema', options, ['prefix', 'env', 'secret', 'restart']);
  const root = isStandard(schema) ? jsonSchemaOf(schema, 'input') : undefined;
  if (!root || !outline(root).properties || root.anyOf || root.oneOf)
    throw new TypeError('fromSchema takes one object schema from a library with Standard JSON Schema, such as Zod 4.');
  const fields = fieldsOf(outline(root), root);
  const all = flatten(fields);
  refuseUnknownFields(all.map(dotted), options);
  const outputRoot = jsonSchemaOf(schema, 'output') ?? {};
  const outputs = new Map(flatten(fieldsOf(outline(outputRoot), outputRoot)).map((one) => [dotted(one), one.schema]));
  const { prefix = table.prefix, env } = options;
  const leaves = all.filter((field) => !field.fields);
  const variableOf = (field: Field): string | undefined =>
    env === true ? field.path.join('_') : env && Object.hasOwn(env, dotted(field)) ? env[dotted(field)] : undefined;
  const isMarked = (field: Field, mark: 'secret' | 'restart'): boolean =>
    reachable(root, [field.schema]).some((part) => part[mark] === true) ||
    all.some((one) => (one.schema[mark] === true || options[mark]?.includes(dotted(one))) && holds(one, field));

  const entries = new Map<Field, RecordEntry>();
  for (const field of leaves) {
    const name = prefix ? `${prefix}.${dotted(field)}` : dotted(field);
    const variable = variableOf(field);
    if (variable && leaves.some((other) => variableOf(other) === `${variable}_FILE`))
      throw new TypeError(`${name}: another field reads ${variable}_FILE. Give env a variable for each field.`);
    const [type, own] = switchOf(schema, field, outputs.get(dotted(field))) ?? typeOf(name, field, root);
    const fallback = field.default ?? own.default;
    const declared: AnyOptions = {
      ...own,
      default: fallback ?? '',
      description: field.schema.description ?? '',
      secret: isMarked(field, 'secret'),
      update: isMarked(field, 'restart') ? 'restart' : 'dynamic',
      ...(variable !== undefined && { env: variable }),
    };
    const valueType = new ValueType(name, type, declared, fallback === undefined || field.isNullable);
    const isNeeded = all.every((one) => one.isRequired || !holds(one, field));
    if (
      ValueType.standIn &&
      isNeeded &&
      (variable || declared.secret) &&
      valueType.isEmpty(valueType.definition.default)
    )
      valueType.definition.default = ValueType.standIn(valueType.definition);
    if ([...entries.values()].some((entry) => entry.name === name)) throw new TypeError(`${name} is named twice.`);
    entries.set(field, table.prepare(valueType, entries.size));
  }

  const settings = new Settings(schema, fields, entries);
  const first = settings.outputOf((entry) => entry.value, true);
  if ('value' in first) refuseReshaped(fields, first.value);
  // With no service, the values are still to come, and the rule judges them.
  else if (!ValueType.standIn)
    throw startError(table, first.problems, new Map([...entries].map(([field, entry]) => [entry, variableOf(field)])));
  const records = new Map([...entries].map(([field, entry]) => [field, new FieldRecord(entry, field.path, settings)]));
  const take = (output: object): void => {
    if (!('value' in output)) return;
    for (const [field, record] of records) {
      record.take(output.value);
      if (entries.get(field)?.definition.secret && typeof record.value === 'string')
        table.keepMasking(record, record.value);
    }
  };
  take(first);
  for (const [field, entry] of entries) table.add(entry, records.get(field));
  table.swapListeners.push(() => take(settings.outputOf((entry) => entry.value, true)));
  table.rule((next) => settings.problemsWith(next));
  const treeOf = (group: Field[]): object =>
    Object.fromEntries(group.map((one) => [one.path.at(-1), one.fields ? treeOf(one.fields) : records.get(one)]));
  return treeOf(fields);
}

function flatten(fields: Field[]): Field[] {
  return fields.flatMap((field) => [field, ...flatten(field.fields ?? [])]);
}

function holds(outer: Field, field: Field): boolean {
  return outer.path.every((key, at) => key === field.path[at]);
}

function dotted({ path }: Field): string {
  return path.join('.');
}

/** A typo in `secret` would show a secret. */
function refuseUnknownFields(names: string[], { secret = [], restart = [], env = false }: SchemaOptions): void {
  if (!Array.isArray(secret) || !Array.isArray(restart) || !(isMap(env) || typeof env === 'boolean'))
    throw new TypeError('fromSchema: secret and restart are lists of fields, and env is true or a map.');
  for (const name of [...secret, ...restart, ...Object.keys(env)]) {
    if (!names.includes(name)) throw new TypeError(`fromSchema: there is no field ${name}.${didYouMean(name, names)}`);
  }
}

/** Text that the schema reads as a boolean, as `z.stringbool()` does, is a `bool` record. */
function switchOf(schema: StandardSchema, field: Field, output?: Schema): [RecordType, AnyOptions] | undefined {
  if (field.schema.type !== 'string' || output?.type !== 'boolean') return undefined;
  const takes = (word: string): boolean => {
    const input = field.path.reduceRight((inner: unknown, key) => ({ [key]: inner }), word);
    return !validate(schema, input).issues?.some((issue) => pathOf(issue).join('.') === dotted(field));
  };
  return takes('true') && takes('false') && !takes('?') ? ['bool', { default: output.default }] : undefined;
}

function startError(table: SchemaTable, problems: string[], variables: Map<RecordEntry, string | undefined>): Error {
  const entries = [...variables.keys()];
  const lines = problems.map((problem) => {
    const entry = entries.find(({ name }) => problem === `${name}: it needs a value.`);
    const given = entry && table.initialValues?.upcoming(entry.valueType);
    const parsed = given === undefined ? undefined : entry?.valueType.parse(given);
    if (parsed instanceof ValueProblem) return `${entry?.name}: the value in the records file ${parsed.reason}`;
    const variable = entry && variables.get(entry);
    const ways = variable ? `${variable}, ${variable}_FILE or the records file` : 'the records file';
    return entry ? `${problem} It has no default, so ${ways} must give one.` : problem;
  });
  const secrets = entries.filter(({ isHidden }) => isHidden).map(({ value }) => value);
  return new Error(table.scrub(lines.join('\n'), secrets));
}

/** A record has one name for the operator and the service, so only a field may be transformed, and no object. */
function refuseReshaped(fields: Field[], output: unknown, name = 'fromSchema'): void {
  if (output === undefined || output === null) return;
  const keys = fields.map(({ path }) => path.at(-1));
  const isLost = (field: Field): boolean =>
    (field.isRequired || field.default !== undefined) && !((field.path.at(-1) as string) in Object(output));
  if (!isMap(output) || Object.keys(output).some((key) => !keys.includes(key)) || fields.some(isLost))
    throw new TypeError(`${name}: a transform changes the keys of this object. Transform its fields instead.`);
  for (const field of fields)
    if (field.fields) refuseReshaped(field.fields, valueAt(output, field.path.slice(-1)), dotted(field));
}
