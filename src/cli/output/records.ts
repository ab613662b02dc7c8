// Describes records and metrics as traffic_ctl does in a pipe, and more plainly on a terminal.

import { isSet, type RecordInfo } from '../server/lookups.js';
import { aligned, type Screen, type Span } from './screen.js';

const CLASSES: Record<string, string> = { 1: 'CONFIG', 16: 'LOCAL' };
const ACCESS: Record<string, string> = { 1: 'no access', 2: 'read only' };
const UPDATES: Record<string, string> = { 1: 'dynamic, no restart', 2: 'static, restart traffic_server' };
const EFFECTS: Record<string, string> = { 1: 'take effect at once', 2: 'take effect after a restart' };
const IS_PATTERN = '1';
const NO_BOUND = String(Number.MAX_SAFE_INTEGER);
const SOURCES: Record<string, string> = {
  1: 'built in default',
  2: 'plugin default',
  3: 'administratively set',
  4: 'environment',
};

function withDetail(text: string, detail: string | undefined): string {
  return detail ? `${text} (${detail})` : text;
}

export function printDescriptions(
  out: Screen,
  records: RecordInfo[],
  stateOf?: (name: string) => Record<string, string>,
): void {
  for (const [at, record] of records.entries()) {
    const state = stateOf?.(record.record_name);
    if (!out.isTerminal) {
      out.lines(
        Object.entries({ ...allFields(record), ...state }).map(([label, value]) => [`${label.padEnd(16)}: ${value}`]),
      );
      continue;
    }
    if (at > 0) out.line();
    const fields = Object.entries({ ...plainFields(record), ...state });
    out.lines(
      aligned(fields.flatMap(([label, value]): Span[][] => (value === undefined ? [] : [[[label, 'dim'], value]]))),
    );
  }
}

function allFields(record: RecordInfo): Record<string, string> {
  const { config_meta: meta, stat_meta: stat } = record;
  return {
    name: record.record_name,
    'current value': record.current_value,
    'default value': record.default_value,
    'record type': CLASSES[record.record_class] ?? 'unknown',
    'data type': withDetail(record.data_type, record.value_type),
    ...(meta && {
      'access control': ACCESS[meta.access_type] ?? 'default',
      'update type': UPDATES[meta.update_type] ?? 'none',
      'update status': meta.update_status,
      source: withDetail(SOURCES[meta.source] ?? 'unknown', isSet(record) ? undefined : meta.source_variable),
      'syntax check': meta.check_expr,
    }),
    ...(stat && { 'persist type': stat.persist_type }),
    overridable: record.overridable === 'true' ? 'yes' : 'no',
    version: record.version,
    order: record.order,
    'raw stat block': record.raw_stat_block,
  };
}

/** What a person needs of those, in plain words. */
function plainFields(record: RecordInfo): Record<string, string | undefined> {
  const { config_meta: meta } = record;
  return {
    name: record.record_name,
    description: record.description,
    value: record.current_value,
    default: meta && record.default_value,
    type: record.value_type ?? record.data_type.toLowerCase(),
    allowed: meta && allowedValues(meta.check_expr, meta.checktype),
    source: meta && sourceOf(record, meta),
    changes: meta && (ACCESS[meta.access_type] ?? EFFECTS[meta.update_type]),
  };
}

function sourceOf(record: RecordInfo, { source, source_variable }: NonNullable<RecordInfo['config_meta']>): string {
  if (!isSet(record)) return withDetail(SOURCES[source] ?? 'unknown', source_variable);
  const reset = `"sockctl config reset ${record.record_name}" returns to`;
  return source_variable ? `set, which overrides ${source_variable}; ${reset} that` : `set; ${reset} the default`;
}

/** Reads a check such as `[1-500]` or `^(debug|info)$`. */
function allowedValues(check: string, checktype: string | undefined): string | undefined {
  if (check === '' || check === 'null') return undefined;
  const [, least, most] = (checktype !== IS_PATTERN && /^\[(-?(?:e-|[^-])+)-(.+)\]$/.exec(check)) || [];
  if (least && most) {
    if (most.startsWith(NO_BOUND)) return `at least ${least}`;
    return least === `-${NO_BOUND}` ? `at most ${most}` : `${least} to ${most}`;
  }
  const choices = /^\^\(((?:[\w |-]|\\[^\w|])*)\)\$$/.exec(check)?.[1];
  return choices ? `one of: ${choices.replace(/\\(.)/g, '$1').replaceAll('|', ', ')}` : `text that matches ${check}`;
}
