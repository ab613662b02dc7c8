import { type Command, type Context, OFFLINE, type Option } from '../command.js';
import { heldBy, untilText } from '../output/holds.js';
import { printNamed } from '../output/named.js';
import { printDescriptions } from '../output/records.js';
import { printTree } from '../output/records-tree.js';
import type { Span } from '../output/screen.js';
import { byName, byPattern, hasNoSettings, isChanged, lookUp, type RecordInfo } from '../server/lookups.js';

export const cold: Option = { short: 'c', value: '[FILE]', summary: 'Work on a records file, and not on the server' };
const records = { summary: 'Print YAML in the form of a records file' };
const withDefault = { summary: 'Print the default too' };

export const config: Command[] = [
  {
    name: 'config get',
    summary: 'Print records by name',
    details: "A name may leave out the service's prefix.",
    args: 'RECORD...',
    options: { records, default: withDefault, cold },
    example: 'proxy.config.diags.level --default',
    completes: 'records',
    run: get,
  },
  {
    name: 'config match',
    summary: 'Print the records that match a pattern, or all with "."',
    details: 'A PATTERN is a regular expression, which may match any part of a name.',
    args: 'PATTERN...',
    options: { records, default: withDefault },
    example: 'diags --records',
    completes: 'records',
    run: match,
  },
  {
    name: 'config describe',
    summary: "Print a record's type, limits, source and more",
    args: 'RECORD...',
    options: { offline: OFFLINE },
    example: 'proxy.config.diags.level',
    completes: 'records',
    run: describe,
  },
  {
    name: 'config defaults',
    summary: 'Print the default of every record',
    options: { records, offline: OFFLINE },
    example: '--records',
    run: (context) =>
      list(context, byPattern('records', []), (record) => ({ ...record, current_value: record.default_value })),
  },
  {
    name: 'config diff',
    summary: 'Print what differs from the defaults, or between versions',
    details: 'With A, it prints how that version differs from version B, or from now.',
    args: '[A] [B]',
    options: { records },
    example: '3 5',
    completes: 'versions',
    completesSecond: 'versions',
    run: async (context) =>
      context.args.length > 0
        ? (await import('./history.js')).compareVersions(context)
        : lookUp(context, 'records', byPattern('records', []), (found) => printDiff(context, found)),
  },
];

async function get(context: Context): Promise<void> {
  const { args, flags, err } = context;
  if (!flags.has('cold')) return list(context, byName('records', args));
  err.warn(
    ...['records', 'default'].filter((name) => flags.has(name)).map((name) => `--${name} does nothing with --cold.`),
  );
  return (await import('../cold/cold.js')).getCold(context);
}

async function describe(context: Context): Promise<void> {
  const { args, server, out } = context;
  const status = server.printsReplies ? undefined : await server.tryUntraced('get_server_status');
  const { holds = [], temporary = [] } = status?.data ?? {};
  const stateOf = (record: string): Record<string, string> => {
    const hold =
      holds.find(({ name, kind }) => kind === 'record' && name === record) ?? holds.find(({ kind }) => kind === 'all');
    const ends = temporary.filter(({ name }) => name === record).map(untilText);
    return { ...(hold && { held: heldBy(hold) }), ...(ends.length > 0 && { temporary: ends.join(', ') }) };
  };
  return lookUp(context, 'records', byName('records', args), (found) => printDescriptions(out, found, stateOf));
}

async function match(context: Context): Promise<void> {
  const { args, server, out, err } = context;
  const count = await lookUp(context, 'records', byPattern('records', args), (found) => {
    printSettings(context, found, (record) => out.isTerminal && isChanged(record));
    return found.length;
  });
  if (count > 0 || !out.isTerminal) return;
  if (await hasNoSettings(server)) err.line((await import('../help/declarations.js')).HOW_TO_DECLARE.records);
  else err.warn(`No setting matches ${args.join(' or ')}.`);
}

function list(context: Context, queries: object[], view = (record: RecordInfo): RecordInfo => record): Promise<void> {
  return lookUp(context, 'records', queries, (found) => printSettings(context, found.map(view)));
}

function printSettings({ out, flags }: Context, found: RecordInfo[], isMarked?: (record: RecordInfo) => boolean): void {
  const rowOf = (record: RecordInfo): [string, ...Span[]] => {
    const { record_name, current_value, default_value } = record;
    const name = `${record_name}:`;
    if (isMarked?.(record)) return [name, [current_value, 'green'], [`# changed, default ${default_value}`, 'yellow']];
    return flags.has('default') ? [name, current_value, [`# default ${default_value}`, 'dim']] : [name, current_value];
  };
  if (flags.has('records')) printTree(out, found, flags.has('default'));
  else printNamed(out, found.map(rowOf));
}

function printDiff({ out, err, flags }: Context, found: RecordInfo[]): void {
  const secrets = found.filter((record) => isChanged(record) && record.current_value === record.default_value);
  if (secrets.length > 0) {
    err.warn(`Secrets that were set are left out: ${secrets.map(({ record_name }) => record_name).join(', ')}`);
  }
  const changed = found.filter((record) => record.current_value !== record.default_value);
  if (flags.has('records')) printTree(out, changed, true);
  else {
    out.lines(
      changed.flatMap(({ record_name, current_value, default_value }) => [
        [[record_name, 'cyan'], ' has changed'],
        ['\tCurrent Value: ', [current_value, 'green']],
        ['\tDefault Value: ', [default_value, 'dim']],
      ]),
    );
  }
}
