// Asks the server for records and metrics.
import type { Result } from '../../methods.js';
import { ProblemCode } from '../../protocol/errors.js';
import { didYouMean, didYouMeanDotted } from '../../support/nearest.js';
import { MASK } from '../../support/secrets.js';
import type { Context } from '../command.js';
import { EXIT, ExitError } from '../exit.js';
import type { Server } from './server.js';

export const DEFAULT_PREFIX = 'proxy.config.';

const REC_TYPES = { records: ['1', '16'], metrics: ['2', '4', '32'] };
type Kind = keyof typeof REC_TYPES;

export type RecordInfo = Result<'admin_lookup_records'>['recordList'][number]['record'];

export type Lookup = Partial<Result<'admin_lookup_records'>>;

export function byName(kind: Kind, names: string[]): object[] {
  return names.map((record_name) => ({ record_name, rec_types: REC_TYPES[kind] }));
}

export function byPattern(kind: Kind, patterns: string[]): object[] {
  return (patterns.length > 0 ? patterns : ['.*']).map((record_name_regex) => ({
    record_name_regex,
    rec_types: REC_TYPES[kind],
  }));
}

/**
 * Hands what was found to `use`, and then fails if anything was not. A pattern only warns of the metrics that a stuck
 * service cannot read.
 *
 * @param how `callQuietly` where the lookup is only a step on the command's way
 */
export async function lookUp<T>(
  { server, err }: Pick<Context, 'server' | 'err'>,
  kind: Kind,
  queries: object[],
  use: (found: RecordInfo[]) => T,
  how: 'call' | 'callQuietly' = 'call',
): Promise<T> {
  const lookup: Lookup = await server[how]('admin_lookup_records', queries);
  const result = use(recordsIn(lookup));
  const errors = lookup.errorList ?? [];
  if (errors.length === 0) return result;
  const isUnknown = (code: string): boolean => Number(code) === ProblemCode.RecordNotFound;
  const names = errors.some(({ code }) => isUnknown(code)) ? await namesOf(server, kind) : [];
  const hintFor = (code: string, name: string): string => {
    if (isUnknown(code)) return suggestName(name, names);
    const other = kind === 'records' ? 'metric' : 'config';
    return Number(code) === ProblemCode.OtherKindOfRecord ? ` Try "sockctl ${other} get".` : '';
  };
  const lines = errors.map(
    ({ code, message, record_name: name }) => `${name}: ${message}${hintFor(code, name)} [${code}]`,
  );
  const isLeftOut = ({ code }: { code: string }): boolean => Number(code) === ProblemCode.NotResponding;
  if (errors.every(isLeftOut) && queries.every((query) => 'record_name_regex' in query)) {
    err.warn(...lines);
    return result;
  }
  if (errors.some(isLeftOut)) throw new ExitError(EXIT.tryAgain, lines.join('\n'));
  if (errors.some(({ code }) => isUnknown(code)) && (await isStuck(server)))
    throw new ExitError(
      EXIT.tryAgain,
      [...lines, 'The service is not responding, and may be yet to declare that.'].join('\n'),
    );
  if (kind === 'records' && names.length === 0 && errors.some(({ code }) => isUnknown(code)))
    lines.push((await import('../help/declarations.js')).HOW_TO_DECLARE.records);
  throw new Error(lines.join('\n'));
}

async function isStuck(server: Server): Promise<boolean> {
  const status = await server.tryCall('get_server_status');
  return status?.data?.is_responding === 'false';
}

/** A name may leave out the server's prefix, which a lookup does not tell, and a metric's labels. */
export function suggestName(name: string, known: string[]): string {
  const names = name.includes('{') ? known : [...new Set(known.map((one) => one.replace(/\{.*/s, '')))];
  return didYouMeanDotted(name, names) || didYouMean(DEFAULT_PREFIX + name, names);
}

export async function allOf(server: Server, kind: Kind): Promise<RecordInfo[]> {
  return recordsIn((await server.tryCall('admin_lookup_records', byPattern(kind, []))) ?? {});
}

/** False too if the server will not tell. */
export async function hasNoSettings(server: Server): Promise<boolean> {
  const lookup = await server.tryCall('admin_lookup_records', byPattern('records', []));
  return lookup !== undefined && recordsIn(lookup).length === 0;
}

export async function namesOf(server: Server, kind: Kind): Promise<string[]> {
  return (await allOf(server, kind)).map(({ record_name }) => record_name);
}

/** Whether an operator or the records file gave it a value, which may equal its default. */
export function isSet({ config_meta }: RecordInfo): boolean {
  return config_meta?.source === '3';
}

/** A secret shows one mask for its value and its default, so only its source tells that it was set. */
export function isChanged(record: RecordInfo): boolean {
  return record.current_value !== record.default_value || (record.current_value === MASK && isSet(record));
}

/** Those of the names that the server knows. */
export async function findNamed(server: Server, kind: Kind, names: string[]): Promise<RecordInfo[]> {
  return recordsIn(await server.callQuietly('admin_lookup_records', byName(kind, names)));
}

export function recordsIn({ recordList }: Lookup): RecordInfo[] {
  return (recordList ?? []).map(({ record }) => record);
}
