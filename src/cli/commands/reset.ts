import type { Command, Context } from '../command.js';
import { usageError } from '../exit.js';
import { HOW_TO_DECLARE } from '../help/declarations.js';
import { askYesOrNo } from '../input/prompts.js';
import { printCommit, setExitCode } from '../output/commits.js';
import {
  allOf,
  byPattern,
  DEFAULT_PREFIX,
  findNamed,
  isChanged,
  isSet,
  lookUp,
  namesOf,
  type RecordInfo,
  suggestName,
} from '../server/lookups.js';
import { awaitBake } from './bake.js';
import { BAKE, COMMIT_OPTIONS, commitParams } from './commit-options.js';
import { printEffects, restartNote, setRecords } from './set.js';

export const reset: Command = {
  name: 'config reset',
  summary: 'Send records back to their defaults',
  details: 'A PATTERN is the name of a record, or else a regular expression. With none, all are reset.',
  args: '[PATTERN...]',
  options: {
    ...COMMIT_OPTIONS,
    bake: BAKE,
    yes: { short: 'y', summary: 'On a terminal, do not ask before resetting all' },
  },
  example: 'proxy.config.diags',
  completes: 'records',
  async run(context) {
    const { args, server, out } = context;
    if (args.includes(''))
      throw usageError('A pattern is empty, and would match every setting. To reset all, give none.');
    const { found, named, unused } = await select(context);
    const { methods = [] } = (await server.tryCall('show_registered_handlers')) ?? {};
    const canUnset = methods.includes('admin_config_apply');
    // A value that was set to its default would not follow that default when it changes.
    const changed = found.filter((record) => isChanged(record) || (canUnset && isSet(record)));
    const meant = withoutReadOnly(context, changed, named);
    if (meant.length + unused.size === 0) {
      server.show({ changes: [] });
      return out.line('No records to reset');
    }
    if (found.length > named.size) await askIfAll(context, found, meant);
    return canUnset ? unset(context, [...namesIn(meant), ...unused]) : setToDefaults(context, meant);
  },
};

/** The records that the arguments stand for, which of them were given by name, and the stored values that none takes. */
async function select(context: Context): Promise<{ found: RecordInfo[]; named: Set<string>; unused: Set<string> }> {
  const { args, server, err } = context;
  // No lookup finds such a value. Its problem names it, in the same words since the first release.
  const { problems = [] } = (await server.tryUntraced('get_server_status'))?.data ?? {};
  const stored = problems.flatMap((problem) => /^(\S+): a stored value is kept but not used/.exec(problem)?.[1] ?? []);
  const unused = new Set(args.filter((arg) => stored.includes(arg)));
  const found = new Map<string, RecordInfo>();
  const named = new Set<string>();
  const unmatched: string[] = [];
  for (const arg of args.length > 0 ? args : ['records']) {
    if (unused.has(arg)) continue;
    const pattern = arg === 'records' ? '.*' : arg.replace(/^records\./, DEFAULT_PREFIX);
    // As a pattern, a record's name would also match every longer one.
    const [exact] = arg === 'records' ? [] : await findNamed(server, 'records', [pattern]);
    const matches = exact
      ? [exact]
      : await lookUp(context, 'records', byPattern('records', [pattern]), (all) => all, 'callQuietly');
    if (exact) named.add(exact.record_name);
    if (matches.length === 0) unmatched.push(arg);
    for (const record of matches) found.set(record.record_name, record);
  }
  const names = unmatched.length > 0 ? [...(await namesOf(server, 'records')), ...stored] : [];
  const hints = unmatched.map((arg) => suggestName(arg, names)).join('');
  if (found.size + unused.size + names.length === 0) throw new Error(HOW_TO_DECLARE.records);
  if (found.size + unused.size === 0) throw new Error(`No setting matches ${args.join(' or ')}.${hints}`);
  if (unmatched.length > 0) err.warn(`No setting matches ${unmatched.join(' or ')}.${hints}`);
  return { found: [...found.values()], named, unused };
}

/** A pattern passes over what only the records file can set. Naming such a record gets the server's error. */
function withoutReadOnly({ err }: Context, records: RecordInfo[], named: Set<string>): RecordInfo[] {
  const isMeant = (record: RecordInfo): boolean =>
    record.config_meta?.access_type !== '2' || named.has(record.record_name);
  const skipped = records.filter((record) => !isMeant(record) && isChanged(record));
  if (skipped.length > 0) err.warn(`Read-only settings keep their values: ${namesIn(skipped).join(', ')}`);
  return records.filter(isMeant);
}

/** It goes by what was matched, since `"$UNSET.*"` matches all as surely as no pattern does. */
async function askIfAll({ flags, server, err }: Context, found: RecordInfo[], meant: RecordInfo[]): Promise<void> {
  if (flags.has('yes') || flags.has('dry-run') || !err.isTerminal || !process.stdin.isTTY) return;
  if (found.length < (await allOf(server, 'records')).length) return;
  err.lines(namesIn(meant).map((name) => [[name, 'cyan']]));
  if (!(await askYesOrNo(`Reset all records, which changes the ${meant.length} above?`)))
    throw new Error('Nothing was reset.');
}

async function unset(context: Context, names: string[]): Promise<void> {
  const { flags, server, out } = context;
  const params = { ...commitParams(context), reset: names, comment: flags.text('comment') ?? 'reset' };
  const commit = await server.call('admin_config_apply', params);
  if (flags.has('dry-run')) return printCommit(context, commit);
  setExitCode(context, commit);
  printEffects(context, commit);
  out.lines(params.reset.map((name) => [`Reset ${name}`, restartNote(commit.restart_required.includes(name))]));
  await awaitBake(context, commit);
}

/** Traffic Server can only be given the default as a value, and has no dry run and no history. */
function setToDefaults(context: Context, records: RecordInfo[]): Promise<void> {
  const option = [...Object.keys(COMMIT_OPTIONS), 'bake'].find((name) => context.flags.has(name));
  if (option)
    throw new Error(
      `This server cannot do --${option}, so nothing was reset. "sockctl config diff" lists what differs.`,
    );
  return setRecords(
    context,
    records.map((record) => [record.record_name, record.default_value]),
  );
}

function namesIn(records: RecordInfo[]): string[] {
  return records.map(({ record_name }) => record_name);
}
