import { Verbatim, writeScalar } from '../../protocol/yaml-writer.js';
import { printable } from '../../support/printable.js';
import { MASK } from '../../support/secrets.js';
import { getCold } from '../cold.js';
import type { Command, Context } from '../command.js';
import type { Commit } from '../commits.js';
import {
  byName,
  byPattern,
  DEFAULT_PREFIX,
  type Found,
  findNamed,
  lookUp,
  printDescriptions,
  printNamed,
} from '../lookups.js';
import { withoutPrefix, writeRecords } from '../records-tree.js';
import type { Screen } from '../screen.js';
import { cold, printEffects, restartNote, set, setRecords } from './set.js';

/** As in traffic_ctl, only what YAML could not read back is quoted, since a record's own type says how to take the rest. */
const NEEDS_QUOTES = /^(?:~|null|Null|NULL|)$|^[\s,[\]{}#&*!|>'"%@`]|^[-?](?: |$)|:(?: |$)| #| $|[&\p{C}\u2028\u2029]/u;

const records = { summary: 'Print YAML in the form of a records file' };
const withDefault = { summary: 'Print the default too' };

export const config: Command[] = [
  {
    name: 'config get',
    summary: 'Print settings by name',
    args: 'RECORD...',
    options: { records, default: withDefault, cold },
    example: 'proxy.config.diags.level --default',
    completes: 'records',
    run: (context) => (context.flags.has('cold') ? getCold(context) : list(context, byName('records', context.args))),
  },
  {
    name: 'config match',
    summary: 'Print the settings whose names match a regular expression',
    args: 'PATTERN...',
    options: { records, default: withDefault },
    example: 'diags --records',
    completes: 'records',
    run: (context) => list(context, byPattern('records', context.args)),
  },
  {
    name: 'config describe',
    summary: "Print a setting's type, rule, source and more",
    args: 'RECORD...',
    example: 'proxy.config.diags.level',
    completes: 'records',
    run: (context) =>
      lookUp(context, 'records', byName('records', context.args), (found) => printDescriptions(context.out, found)),
  },
  {
    name: 'config defaults',
    summary: 'Print the default of every setting',
    options: { records },
    run: (context) =>
      list(context, byPattern('records', []), (record) => ({ ...record, current_value: record.default_value })),
  },
  {
    name: 'config diff',
    summary: 'Print the settings that differ from their defaults',
    options: { records },
    run: (context) => lookUp(context, 'records', byPattern('records', []), (found) => printDiff(context, found)),
  },
  set,
  {
    name: 'config reset',
    summary: 'Send settings, named or matched or all, back to their defaults',
    args: '[PATTERN...]',
    example: 'proxy.config.diags',
    completes: 'records',
    run: reset,
  },
];

function list(context: Context, queries: object[], view = (record: Found): Found => record): Promise<void> {
  const { out, flags } = context;
  return lookUp(context, 'records', queries, (found) => {
    const shown = found.map(view);
    if (flags.has('records')) return printTree(out, shown, flags.has('default'));
    printNamed(
      out,
      shown.map(({ record_name, current_value, default_value }) =>
        flags.has('default')
          ? [`${record_name}:`, current_value, [`# default ${default_value}`, 'dim']]
          : [`${record_name}:`, current_value],
      ),
    );
  });
}

function printTree(out: Screen, found: Found[], withDefaults: boolean): void {
  const settings = found.map(({ record_name, current_value, default_value }): [string, Verbatim] => {
    const comment = withDefaults ? `  # default: ${printable(default_value)}` : '';
    const yaml = (NEEDS_QUOTES.test(current_value) ? writeScalar(current_value) : current_value) + comment;
    return [withoutPrefix(record_name, DEFAULT_PREFIX), new Verbatim(yaml)];
  });
  if (settings.length > 0) out.text(writeRecords(settings));
}

function printDiff({ out, flags }: Context, found: Found[]): void {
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

async function reset(context: Context): Promise<void> {
  const { args, server, out } = context;
  const patterns = args.map((arg) => (arg === 'records' ? '.*' : arg.replace(/^records\./, DEFAULT_PREFIX)));
  // As a pattern, a record's name would also match every longer one.
  const named = patterns.length > 0 ? await findNamed(server, 'records', patterns) : [];
  const areAllNames = named.length > 0 && named.length === patterns.length;
  const found = areAllNames
    ? named
    : await lookUp(context, 'records', byPattern('records', patterns), (all) => all, 'ask');
  if (found.length === 0) throw new Error(`No setting matches ${args.join(' or ') || 'anything'}.`);
  // A secret shows one mask for its value and its default, so only its source tells that it was set.
  const isChanged = ({ current_value, default_value, config_meta }: Found): boolean =>
    current_value !== default_value || (current_value === MASK && config_meta?.source === '3');
  // A pattern passes over what only the records file can set. Naming such a record gets the server's refusal.
  const isMeant = ({ record_name, config_meta }: Found): boolean =>
    config_meta?.access_type !== '2' || named.some((one) => one.record_name === record_name);
  const changed = new Map(found.filter((one) => isChanged(one) && isMeant(one)).map((one) => [one.record_name, one]));
  if (changed.size === 0) {
    server.show({ changes: [] });
    return out.line('No records to reset');
  }
  const { methods = [] } = (await server.attempt<{ methods: string[] }>('show_registered_handlers')) ?? {};
  // Traffic Server can only be given the default as a value.
  if (!methods.includes('admin_config_apply')) {
    return setRecords(
      context,
      [...changed].map(([name, record]) => [name, record.default_value]),
    );
  }
  const params = { reset: [...changed.keys()], comment: 'reset' };
  const commit = await server.call<Commit>('admin_config_apply', params);
  printEffects(context, commit);
  out.lines(params.reset.map((name) => [`Reset ${name}`, restartNote(commit.restart_required.includes(name))]));
}
