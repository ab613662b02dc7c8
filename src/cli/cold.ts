// `--cold`: reads and edits a records file, with no server.
import fs from 'node:fs';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { readSection, type Setting } from '../protocol/records-document.js';
import { encodeLike } from '../protocol/text.js';
import { YamlFile } from '../protocol/yaml-file.js';
import { Verbatim, writeScalar } from '../protocol/yaml-writer.js';
import { failure } from '../support/thrown.js';
import { numberFrom } from '../support/values.js';
import { runRootFolder } from '../system/run-root.js';
import { type Context, usageError } from './command.js';
import { readInput } from './input.js';
import { DEFAULT_PREFIX, printNamed } from './lookups.js';
import { withoutPrefix, writeRecords } from './records-tree.js';

const TAGS = { int: /^(?:i|int|integer)$/i, float: /^(?:f|float)$/i, str: /^(?:s|str|string)$/i };

export async function getCold(context: Context): Promise<void> {
  const name = fileOf(context);
  const settings = settingsIn(new YamlFile(name, await readInput(name)));
  const valueFor = (record: string): unknown => settings.get(shortName(record))?.value;
  const found = context.args.filter((record) => valueFor(record) !== undefined);
  context.server.show(Object.fromEntries(found.map((record) => [record, valueFor(record)])));
  printNamed(
    context.out,
    found.map((record) => [`${record}:`, String(valueFor(record))]),
  );
  const missing = context.args.filter((record) => !found.includes(record));
  if (missing.length > 0) throw new Error(missing.map((record) => `${record} is not set in ${name}.`).join('\n'));
}

export async function setCold(context: Context): Promise<void> {
  const { args, flags, out, server } = context;
  const [record, value] = [shortName(args[0] ?? ''), args[1] ?? ''];
  if (!/^[\w-]+(?:\.[\w-]+)*$/.test(record))
    throw usageError('A name is words of letters, digits, _ and -, joined by dots.');
  const scalar = scalarOf(value, flags.text('type'));
  const name = fileOf(context);
  const bytes = fs.existsSync(name) ? await readInput(name) : Buffer.alloc(0);
  const file = new YamlFile(name, bytes);
  const before = settingsIn(file);
  const updated = flags.has('update') ? replaced(file, before, record, scalar) : undefined;
  const { StagedFile, sweepStaged } = await import('../system/staged-file.js');
  await sweepStaged(name);
  try {
    // A folder that is missing is a slip of the hand, and not one to make.
    fs.statSync(path.dirname(name));
    const staged = await StagedFile.write(
      name,
      encodeLike(bytes, updated ?? appended(file.text, record, scalar)),
      0o644,
    );
    await staged.install().finally(() => staged.discard());
  } catch (error) {
    throw failure(`Cannot write ${name}`, error);
  }
  server.show({ file: name, name: `records.${record}` });
  out.line(`Set records.${record}`);
}

function fileOf({ flags, server }: Context): string {
  const { TS_RECORD_YAML, PROXY_CONFIG_CONFIG_DIR } = process.env;
  const named = flags.text('cold') ?? TS_RECORD_YAML;
  if (named) return named;
  const folder = PROXY_CONFIG_CONFIG_DIR || (server.runRoot && runRootFolder(server.runRoot, 'sysconfdir'));
  if (!folder) throw usageError('--cold needs a file, unless TS_RECORD_YAML or a run root names one.');
  return path.join(folder, 'records.yaml');
}

function shortName(name: string): string {
  return withoutPrefix(withoutPrefix(name, 'records.'), DEFAULT_PREFIX);
}

function settingsIn(file: YamlFile): Map<string, Setting> {
  return readSection(file, 'records', ['records'], (name) => withoutPrefix(name, DEFAULT_PREFIX));
}

function scalarOf(value: string, type: string | undefined): string {
  const isNumber = numberFrom(value.replace(/[KMGT]$/, '')) !== undefined;
  const text = isNumber || value === 'true' || value === 'false' ? value : writeScalar(value);
  if (type === undefined) return text;
  const [tag] = Object.entries(TAGS).find(([, spellings]) => spellings.test(type)) ?? [];
  if (!tag) throw usageError('--type must be int, float or str.');
  if (tag !== 'str' && !isNumber) throw usageError(`With --type ${type}, the value must be a number.`);
  return `!!${tag} ${text}`;
}

/** A later document wins, so this changes the record and no byte of what is there. */
function appended(text: string, record: string, scalar: string): string {
  const lead = text === '' ? '' : `${text.endsWith('\n') ? '' : '\n'}---\n`;
  const addition = lead + writeRecords([[record, new Verbatim(scalar)]]);
  return text + (text.includes('\r\n') ? addition.replaceAll('\n', '\r\n') : addition);
}

/** Undefined unless the value can be changed where it stands, with no effect on any other. */
function replaced(file: YamlFile, before: Map<string, Setting>, record: string, scalar: string): string | undefined {
  const event = before.get(record)?.source?.value;
  if (!event || !('valueStart' in event) || event.valueStart < 0) return undefined;
  const { text } = file;
  const quotes = /['"]/.test(text.charAt(event.valueStart - 1)) ? 1 : 0;
  const start = event.tagStart >= 0 && scalar.startsWith('!') ? event.tagStart : event.valueStart - quotes;
  const edited = text.slice(0, start) + scalar + text.slice(event.valueEnd + quotes);
  const valuesIn = (candidate: string): Map<string, unknown> =>
    new Map([...settingsIn(new YamlFile(file.name, Buffer.from(candidate)))].map(([name, { value }]) => [name, value]));
  try {
    return isDeepStrictEqual(valuesIn(edited), valuesIn(appended(text, record, scalar))) ? edited : undefined;
  } catch {
    return undefined;
  }
}
