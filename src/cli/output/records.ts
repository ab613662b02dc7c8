// Prints records and metrics as traffic_ctl does.

import type { RecordInfo } from '../server/lookups.js';
import { aligned, type Screen, type Span } from './screen.js';

/** Rows of a name and what follows it: aligned on a terminal, and a space apart in a pipe. */
export function printNamed(out: Screen, rows: [name: string, ...rest: Span[]][]): void {
  const styled = rows.map(([name, ...rest]): Span[] => [[name, 'cyan'], ...rest]);
  const spaced = (row: Span[]): Span[] => row.flatMap((cell, at) => (at > 0 ? [' ', cell] : [cell]));
  out.lines(out.isTerminal ? aligned(styled) : styled.map(spaced));
}

const CLASSES: Record<string, string> = { 1: 'CONFIG', 16: 'LOCAL' };
const ACCESS: Record<string, string> = { 1: 'no access', 2: 'read only' };
const UPDATES: Record<string, string> = { 1: 'dynamic, no restart', 2: 'static, restart traffic_server' };
const SOURCES: Record<string, string> = {
  1: 'built in default',
  2: 'plugin default',
  3: 'administratively set',
  4: 'environment',
};

function withDetail(text: string, detail: string | undefined): string {
  return detail ? `${text} (${detail})` : text;
}

export function printDescriptions(out: Screen, records: RecordInfo[]): void {
  for (const [at, record] of records.entries()) {
    const { config_meta: meta, stat_meta: stat } = record;
    const fields = {
      name: record.record_name,
      'current value': record.current_value,
      'default value': record.default_value,
      'record type': CLASSES[record.record_class] ?? 'unknown',
      'data type': withDetail(record.data_type, record.value_type),
      ...(meta && {
        'access control': ACCESS[meta.access_type] ?? 'default',
        'update type': UPDATES[meta.update_type] ?? 'none',
        'update status': meta.update_status,
        source: withDetail(SOURCES[meta.source] ?? 'unknown', meta.source_variable),
        'syntax check': meta.check_expr,
      }),
      ...(stat && { 'persist type': stat.persist_type }),
      overridable: record.overridable === 'true' ? 'yes' : 'no',
      version: record.version,
      order: record.order,
      'raw stat block': record.raw_stat_block,
      ...(record.description && out.isTerminal && { description: record.description }),
    };
    if (at > 0 && out.isTerminal) out.line();
    out.lines(Object.entries(fields).map(([label, value]) => [[`${label.padEnd(16)}: `, 'dim'], value]));
  }
}
