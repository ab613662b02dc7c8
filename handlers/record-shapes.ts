// Records and metrics in Traffic Server's shape, in which every scalar is a string.
import type { Metric, RecordInfo } from '../src/plugin.js';
import { choice, flag, object, text } from '../src/protocol/schema/builders.js';

export const FOUND_RECORD = object({
  record: object({
    record_name: text,
    record_type: text,
    version: text,
    registered: flag,
    raw_stat_block: text,
    order: text,
    record_class: text,
    overridable: flag,
    data_type: choice('INT', 'FLOAT', 'STRING', 'COUNTER'),
    current_value: text,
    default_value: text,
    'description?': text,
    /** The record's own type, where Traffic Server has none like it. */
    'value_type?': text,
    'config_meta?': object({
      access_type: text,
      update_status: text,
      update_type: text,
      checktype: text,
      source: text,
      check_expr: text,
      'source_variable?': text,
    }),
    'stat_meta?': object({ persist_type: text }),
  }),
});

/** The bits of `rec_types`. */
export const CONFIG_CLASS = 1;
export const PROCESS_CLASS = 2;

const TYPES = {
  int: ['1', 'INT'],
  bool: ['1', 'INT'],
  float: ['2', 'FLOAT'],
  string: ['3', 'STRING'],
  counter: ['4', 'COUNTER'],
} as const;
const MS_IN = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };
const NO_BOUND = String(Number.MAX_SAFE_INTEGER);
const ACCESS_TYPES = { read_write: '0', no_access: '1', read_only: '2' };
/** Printable ASCII, but for the quote and the backslash. */
const NEEDS_NO_ESCAPE = /^[ !#-[\]-~]*$/;

export function updateType({ update }: RecordInfo): string {
  return update === 'restart' ? '2' : '1';
}

// The two shapes of `FOUND_RECORD` are written as text, since building and stringifying them took a quarter of a lookup.
export function recordJson(info: RecordInfo): string {
  const [checktype, expression] = checkOf(info);
  const isKnown = info.type in TYPES;
  // Where Traffic Server has no such type, it takes the text.
  const [typeNumber, typeName] = TYPES[isKnown ? (info.type as keyof typeof TYPES) : 'string'];
  const source = info.isSet ? '3' : info.defaultFrom ? '4' : '1';
  return (
    `{"record":{"record_name":${quoted(info.name)},"record_type":"${typeNumber}",` +
    `"version":"0","registered":"true","raw_stat_block":"0","order":"${info.order}",` +
    `"config_meta":{"access_type":"${ACCESS_TYPES[info.access]}","update_status":"0",` +
    `"update_type":"${updateType(info)}","checktype":"${checktype}","source":"${source}",` +
    `"check_expr":${quoted(expression)}${optional('source_variable', info.defaultFrom)}},` +
    `"record_class":"${CONFIG_CLASS}"${optional('value_type', isKnown ? undefined : info.type)},` +
    `"overridable":"false","data_type":"${typeName}","current_value":${quoted(textOf(info.value))},` +
    `"default_value":${quoted(textOf(info.default))}${optional('description', info.description)}}}`
  );
}

/** Its `persist_type` says that a metric starts anew with the process. */
export function metricJson({ name, description, kind, value }: Metric): string {
  const [typeNumber, typeName] = TYPES[kind === 'counter' ? kind : Number.isInteger(value) ? 'int' : 'float'];
  return (
    `{"record":{"record_name":${quoted(name)},"record_type":"${typeNumber}",` +
    `"version":"0","registered":"true","raw_stat_block":"0","order":"0","stat_meta":{"persist_type":"2"},` +
    `"record_class":"${PROCESS_CLASS}","overridable":"false","data_type":"${typeName}",` +
    `"current_value":${quoted(textOf(value))},"default_value":"0"${optional('description', description)}}}`
  );
}

function quoted(text: string): string {
  return NEEDS_NO_ESCAPE.test(text) ? `"${text}"` : JSON.stringify(text);
}

function optional(key: string, value: string | undefined): string {
  return value ? `,"${key}":${quoted(value)}` : '';
}

function textOf(scalar: RecordInfo['value']): string {
  return String(typeof scalar === 'boolean' ? Number(scalar) : scalar);
}

function checkOf({ type, min, max, pattern, enum: choices }: RecordInfo): [checktype: string, expression: string] {
  if (choices) return ['1', `^(${choices.map((choice) => String(choice).replace(/[^\w -]/g, '\\$&')).join('|')})$`];
  if (pattern !== undefined) return ['1', pattern];
  if (type === 'bool') return ['2', '[0-1]'];
  if (min === undefined && max === undefined) return ['0', 'null'];
  if (type === 'duration') return ['0', `[${duration(min ?? 0)}-${duration(max ?? Number.MAX_SAFE_INTEGER)}]`];
  return ['2', `[${min ?? `-${NO_BOUND}`}-${max ?? NO_BOUND}]`];
}

/** In the largest unit that gives a whole number. */
function duration(ms: number): string {
  if (ms === 0) return '0s';
  const [unit, size] = Object.entries(MS_IN).find(([, length]) => ms % length === 0) ?? ['ms', 1];
  return `${ms / size}${unit}`;
}
