// The JSON Schema of one record's value, in every form that a push takes. Where a schema cannot tell, it accepts.
import type { RecordInfo } from '../src/plugin.js';

type Schema = Record<string, unknown>;
/** How much each spelling of a unit stands for. */
type Units = Record<string, number>;

const MOST = Number.MAX_SAFE_INTEGER;
const WHOLE = '(?:0|[1-9][0-9]*)';
const DECIMAL = `^[-+]?(?:${WHOLE}(?:\\.[0-9]*)?|\\.[0-9]+)(?:[eE][-+]?[0-9]+)?$`;
const BOOLEAN_WORDS =
  '^([Tt][Rr][Uu][Ee]|[Ff][Aa][Ll][Ss][Ee]|[Yy][Ee][Ss]|[Nn][Oo]|[Oo][Nn]|[Oo][Ff][Ff]|[01](\\.0+)?)$';
const NO_CONTROLS = '^[^\\x00-\\x1f\\x7f-\\x9f]*$';
const LINES = '^(?:[^\\x00-\\x08\\x0b-\\x1f\\x7f-\\x9f]|\\r\\n)*$';
const EXPONENT = `[-+]?(?:${WHOLE}(?:\\.[0-9]*)?|\\.[0-9]+)[eE][-+]?[0-9]+`;
const AMOUNT = '[0-9]{1,16}(?:\\.[0-9]{1,16})?';
const TIME_WORDS: Units = {
  'ms|msecs?|millis|milliseconds?': 1,
  's|secs?|seconds?': 1000,
  'm|mins?|minutes?': 60_000,
  'h|hrs?|hours?': 3_600_000,
  'd|days?': 86_400_000,
  'w|wks?|weeks?': 604_800_000,
};
const ISO_DURATION = `P(?=.)(?:${AMOUNT}W)?(?:${AMOUNT}D)?(?:T(?=.)(?:${AMOUNT}H)?(?:${AMOUNT}M)?(?:${AMOUNT}S)?)?`;
const DURATION = `0(?:\\.0+)?|(?:${AMOUNT} ?(?:${Object.keys(TIME_WORDS).join('|')}) ?){1,6}|${ISO_DURATION}`;
const SIZE = `^(?:(?:0|[1-9][0-9]{0,15})(?:\\.[0-9]{1,16})? ?(?:[kmgtKMGT][iI]?)?[bB]?|${EXPONENT})$`;

/** What may follow a whole number and leave it as it is. */
const POINT_ZERO = '(?:\\.0+)?';
const NO_UNITS: Units = { [POINT_ZERO]: 1 };
const INT_UNITS: Units = { ...NO_UNITS, K: 1024, M: 1024 ** 2, G: 1024 ** 3, T: 1024 ** 4 };
const TIME_UNITS: Units = Object.fromEntries(Object.entries(TIME_WORDS).map(([words, ms]) => [` ?(?:${words}) ?`, ms]));
const SIZE_UNITS: Units = Object.fromEntries([
  [`${POINT_ZERO} ?[bB]?`, 1],
  ...['kK', 'mM', 'gG', 'tT'].flatMap((prefix, at) => [
    [` ?[${prefix}](?:[iI][bB]?)?`, 1024 ** (at + 1)],
    [` ?[${prefix}][bB]`, 1000 ** (at + 1)],
  ]),
]);

/** @param definitions takes the parts that the schema refers to, under keys that no record can have */
export function typeSchema(info: RecordInfo, definitions: Map<string, unknown>): Schema {
  const { type, min, max, enum: choices } = info;
  const define = (key: string, schema: unknown): Schema => {
    definitions.set(key, schema);
    return { $ref: `#/definitions/${key}` };
  };
  if (type === 'string') return stringSchema(info);
  if (type === 'list' || type === 'map') {
    const key = `${info.name}:item`;
    const item = define(key, withConversions(info.items ?? true, `#/definitions/${key}`));
    // As text, it is the JSON or YAML of one, or a list's items between commas. Another scalar is a lone item.
    // No schema can hold a number to a pattern.
    const lone = (info.items as Schema | undefined)?.pattern ? [] : [{ type: ['number', 'boolean'], allOf: [item] }];
    if (type === 'list') return { items: item, anyOf: [{ type: ['array', 'string'] }, ...lone] };
    return { type: ['object', 'string'], additionalProperties: item, propertyNames: { pattern: info.schemaPattern } };
  }
  if (type === 'bool') {
    return { type: ['boolean', 'string', 'integer', 'null'], pattern: BOOLEAN_WORDS, minimum: 0, maximum: 1 };
  }
  if (type === 'duration') return durationSchema(info);
  if (type === 'bytes') {
    const range = { minimum: min ?? 0, maximum: max ?? MOST };
    return { type: ['string', 'integer'], pattern: SIZE, ...range, allOf: bounds(SIZE_UNITS, min, max) };
  }
  const within = (least?: number, most?: number): Schema => ({
    minimum: least,
    maximum: most,
    allOf: type === 'int' ? intBounds(least, most) : bounds(NO_UNITS, least, most),
  });
  const allOf = [
    within(min, max),
    ...(choices ? [{ anyOf: (choices as number[]).map((one) => within(one, one)) }] : []),
  ];
  if (type === 'float') return { type: ['number', 'string', 'null'], pattern: DECIMAL, examples: choices, allOf };
  const form = {
    type: ['integer', 'string', 'null'],
    pattern: `^(?:[-+]?${WHOLE}(?:\\.0+|[KMGT]?)|0x[0-9A-Fa-f]+|${EXPONENT})$`,
  };
  return { examples: choices, allOf: [define(':int', { ...form, ...within(-MOST, MOST) }), ...allOf] };
}

function durationSchema({ min, max, unit }: RecordInfo): Schema {
  const zero = min ? { not: { anyOf: [{ const: 0 }, { type: 'string', pattern: '^[0.]+$' }] } } : {};
  const size = Object.entries(TIME_WORDS).find(([words]) => words.startsWith(`${unit}|`))?.[1];
  if (!size) {
    const form = { type: ['string', 'integer'], pattern: `^(?:${DURATION})$`, minimum: 0, maximum: 0 };
    return { ...form, ...zero, allOf: bounds(TIME_UNITS, min, max) };
  }
  return {
    type: ['string', size === 1 ? 'integer' : 'number'],
    pattern: `^(?:${DURATION}|${AMOUNT}|${EXPONENT})$`,
    minimum: (min ?? 0) / size,
    maximum: (max ?? MOST) / size,
    allOf: bounds({ ...TIME_UNITS, [POINT_ZERO]: size }, min, max),
  };
}

function stringSchema({ enum: choices, schemaPattern, pattern: declared, multiline }: RecordInfo): Schema {
  if (choices) return { enum: [...spellingsOf(choices), ...(choices.includes('') ? [null] : [])] };
  const pattern = declared !== undefined ? schemaPattern : multiline ? LINES : NO_CONTROLS;
  const takes = (text: string): boolean => new RegExp(pattern ?? '', 'u').test(text);
  const refused = [null, true, false].filter((value) => !takes(String(value ?? '')));
  return {
    type: ['string', 'number', 'boolean', 'null'],
    pattern,
    ...(refused.length > 0 && { not: { enum: refused } }),
  };
}

/** Each choice, and the scalars of other types that are written as it is. */
function spellingsOf(choices: readonly unknown[]): unknown[] {
  const twinsOf = (text: string): unknown[] =>
    [text, Number(text) || 0, true, false].filter((value) => String(value) === text);
  return [...new Set(choices.flatMap((choice) => (typeof choice === 'object' ? [choice] : twinsOf(String(choice)))))];
}

/** An item's schema that also takes the scalars which the server converts, and whose references start at `root`. */
function withConversions(schema: unknown, root: string, converts = true): unknown {
  if (Array.isArray(schema)) return schema.map((one) => withConversions(one, root, converts));
  if (typeof schema !== 'object' || schema === null) return schema;
  const { $id, ...result } = schema as Schema;
  for (const [keyword, value] of Object.entries(result)) {
    if (keyword === '$ref') result.$ref = String(value).replace(/^#/, root);
    else if (/^(?:properties|patternProperties|definitions|\$defs|dependencies|dependentSchemas)$/.test(keyword)) {
      const entries = Object.entries(value as Schema).map(([key, one]) => [key, withConversions(one, root, converts)]);
      result[keyword] = Object.fromEntries(entries);
    } else if (!['const', 'enum', 'default', 'examples'].includes(keyword)) {
      // Under these, a wider schema would refuse more.
      result[keyword] = withConversions(value, root, converts && !['not', 'if', 'oneOf'].includes(keyword));
    }
  }
  if (!converts) return result;
  const { type, enum: listed, const: only, required, properties, ...rest } = result;
  const isNeeded = (key: string): boolean => (properties as Record<string, Schema>)?.[key]?.default === undefined;
  const shape = { ...rest, properties, required: (required as string[] | undefined)?.filter(isNeeded) };
  const choices = only === undefined ? (listed as unknown[] | undefined) : [only];
  if (choices) {
    const pointed = choices
      .filter(Number.isSafeInteger)
      .map((one) => ({ type: 'string', pattern: `^(?:${one}\\.0+|${EXPONENT})$` }));
    const exact = { enum: spellingsOf(choices) };
    if (pointed.length === 0) return { ...shape, ...exact };
    return { ...shape, allOf: [...[rest.allOf ?? []].flat(), { anyOf: [exact, ...pointed] }] };
  }
  const types = [type].flat();
  const others: Schema[] = [];
  if (types.includes('string')) others.push({ type: ['number', 'boolean'] });
  if (types.includes('boolean')) others.push({ type: 'string', pattern: BOOLEAN_WORDS }, { enum: [0, 1] });
  if (types.includes('integer') || types.includes('number')) {
    const allOf = bounds(NO_UNITS, rest.minimum as number | undefined, rest.maximum as number | undefined);
    const fraction = types.includes('number') ? {} : { not: { pattern: '\\.[0-9]{0,9}[1-9]$' } };
    others.push({ type: 'string', pattern: DECIMAL, allOf, ...fraction });
  }
  return others.length > 0
    ? { ...shape, allOf: [...[rest.allOf ?? []].flat(), { anyOf: [{ type }, ...others] }] }
    : { ...shape, type };
}

function intBounds(min?: number, max?: number): Schema[] | undefined {
  const hex = `^0x0*${between(min ?? 0, max ?? MOST, 16)}$`;
  return bounds(INT_UNITS, min, max)?.concat({ pattern: `^(?!0x)|${hex}` });
}

/** Holds text that is one whole number with a unit to a range, which `minimum` and `maximum` do only for numbers. */
function bounds(units: Units, min?: number, max?: number): Schema[] | undefined {
  if (min === undefined && max === undefined) return undefined;
  const inRange = Object.entries(units).flatMap(([unit, size]) => {
    const [least, most] = [Math.ceil((min ?? -Infinity) / size), Math.floor((max ?? Infinity) / size)];
    return [`\\+?${between(least, most, 10)}${unit}`, `-${between(-most, -least, 10)}${unit}`];
  });
  const form = `[-+]?${WHOLE}(?:${Object.keys(units).join('|')})`;
  return [{ pattern: `^(?:(?!${form}$)|(?:${inRange.join('|')})$)` }];
}

/** A pattern for the digits, with no leading zero, of each whole number in a range that is not negative. */
function between(least: number, most: number, radix: number): string {
  if (most < Math.max(least, 0)) return '(?!)';
  const digit = radix === 16 ? '[0-9A-Fa-f]' : '[0-9]';
  const upTo = (limit: number): string => {
    const digits = [...BigInt(limit).toString(radix)];
    const asLong = digits.reduceRight((rest, one, at) => {
      const lower = [...'0123456789abcdef'.slice(0, Number.parseInt(one, 16))].map(bothCases).join('');
      const same = `[${bothCases(one)}]${rest}`;
      return lower ? `(?:[${lower}]${digit}{${digits.length - at - 1}}|${same})` : same;
    }, '');
    return digits.length > 1 ? `(?:${digit}{1,${digits.length - 1}}|${asLong})` : asLong;
  };
  const notBelow = least > 0 ? `(?!0|${upTo(least - 1)}(?!${digit}))` : '';
  return notBelow + (most === Infinity ? `${digit}+` : upTo(most));
}

function bothCases(digit: string): string {
  return digit > '9' ? digit + digit.toUpperCase() : digit;
}
