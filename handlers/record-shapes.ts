// Records and metrics in Traffic Server's shape, in which every scalar is a string.
import type { Metric, RecordInfo } from '../src/index.js';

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
const ACCESS_TYPES = { read_write: '0', no_access: '1', read_only: '2' };

export function updateType({ update }: RecordInfo): string {
  return update === 'restart' ? '2' : '1';
}

export function recordShape(info: RecordInfo): object {
  const [checktype, expression] = checkOf(info);
  const meta = {
    access_type: ACCESS_TYPES[info.access],
    update_status: '0',
    update_type: updateType(info),
    checktype,
    source: info.isSet ? '3' : info.defaultFrom ? '4' : '1',
    check_expr: expression,
    ...(info.defaultFrom && !info.isSet && { source_variable: info.defaultFrom }),
  };
  const kind = { config_meta: meta, record_class: String(CONFIG_CLASS) };
  if (info.type in TYPES) return shape(info, info.type as keyof typeof TYPES, info.order, kind, info.default);
  // Traffic Server has no such type, and takes its text.
  return shape(info, 'string', info.order, { ...kind, value_type: info.type }, info.default);
}

export function metricShape(metric: Metric): object {
  const { name, description, kind, value } = metric;
  const type = kind === 'counter' ? kind : Number.isInteger(value) ? 'int' : 'float';
  // A persist_type of 2 says that the metric starts anew with the process.
  return shape(
    { name, description, value },
    type,
    0,
    { stat_meta: { persist_type: '2' }, record_class: String(PROCESS_CLASS) },
    0,
  );
}

type Value = RecordInfo['value'];

function shape(
  { name, description, value }: { name: string; description: string; value: Value },
  type: keyof typeof TYPES,
  order: number,
  kind: object,
  fallback: Value,
): object {
  const text = (scalar: Value): string => String(typeof scalar === 'boolean' ? Number(scalar) : scalar);
  return {
    record: {
      record_name: name,
      record_type: TYPES[type][0],
      version: '0',
      registered: 'true',
      raw_stat_block: '0',
      order: String(order),
      ...kind,
      overridable: 'false',
      data_type: TYPES[type][1],
      current_value: text(value),
      default_value: text(fallback),
      ...(description && { description }),
    },
  };
}

function checkOf({ type, min, max, pattern, enum: choices }: RecordInfo): [checktype: string, expression: string] {
  if (choices) return ['1', `^(${choices.map((choice) => String(choice).replace(/[^\w -]/g, '\\$&')).join('|')})$`];
  if (pattern !== undefined) return ['1', pattern];
  if (type === 'bool') return ['2', '[0-1]'];
  if (min === undefined && max === undefined) return ['0', 'null'];
  if (type === 'duration') return ['0', `[${duration(min ?? 0)}-${duration(max ?? Number.MAX_SAFE_INTEGER)}]`];
  return ['2', `[${min ?? -Number.MAX_SAFE_INTEGER}-${max ?? Number.MAX_SAFE_INTEGER}]`];
}

/** In the largest unit that gives a whole number. */
function duration(ms: number): string {
  if (ms === 0) return '0s';
  const [unit, size] = Object.entries(MS_IN).find(([, length]) => ms % length === 0) ?? ['ms', 1];
  return `${ms / size}${unit}`;
}
