// Records and metrics in Traffic Server's shape, in which every scalar is a string.
import type { Metric, RecordInfo } from '../src/plugin.js';
import { choice, flag, object, type Static, text } from '../src/protocol/schema/builders.js';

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
type FoundRecord = Static<typeof FOUND_RECORD>;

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

export function updateType({ update }: RecordInfo): string {
  return update === 'restart' ? '2' : '1';
}

// Each shape is one literal, with what does not apply left undefined, since spreads are slow.
export function recordShape(info: RecordInfo): FoundRecord {
  const [checktype, expression] = checkOf(info);
  const isKnown = info.type in TYPES;
  // Where Traffic Server has no such type, it takes the text.
  const [typeNumber, typeName] = TYPES[isKnown ? (info.type as keyof typeof TYPES) : 'string'];
  return {
    record: {
      record_name: info.name,
      record_type: typeNumber,
      version: '0',
      registered: 'true',
      raw_stat_block: '0',
      order: String(info.order),
      config_meta: {
        access_type: ACCESS_TYPES[info.access],
        update_status: '0',
        update_type: updateType(info),
        checktype,
        source: info.isSet ? '3' : info.defaultFrom ? '4' : '1',
        check_expr: expression,
        source_variable: info.defaultFrom,
      },
      record_class: String(CONFIG_CLASS),
      value_type: isKnown ? undefined : info.type,
      overridable: 'false',
      data_type: typeName,
      current_value: textOf(info.value),
      default_value: textOf(info.default),
      description: info.description || undefined,
    },
  };
}

export function metricShape({ name, description, kind, value }: Metric): FoundRecord {
  const [typeNumber, typeName] = TYPES[kind === 'counter' ? kind : Number.isInteger(value) ? 'int' : 'float'];
  return {
    record: {
      record_name: name,
      record_type: typeNumber,
      version: '0',
      registered: 'true',
      raw_stat_block: '0',
      order: '0',
      // This says that the metric starts anew with the process.
      stat_meta: { persist_type: '2' },
      record_class: String(PROCESS_CLASS),
      overridable: 'false',
      data_type: typeName,
      current_value: textOf(value),
      default_value: '0',
      description: description || undefined,
    },
  };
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
