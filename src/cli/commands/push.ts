import { RpcError } from '../../client/errors.js';
import type { Who } from '../../protocol/call.js';
import { placeProblem, readSection } from '../../protocol/records-document.js';
import type { YamlFile } from '../../protocol/yaml-file.js';
import { writeScalar, writeYaml } from '../../protocol/yaml-writer.js';
import { isMap } from '../../support/values.js';
import { type Command, type Context, integerFrom } from '../command.js';
import { readYamlInput } from '../input.js';
import { withoutPrefix, writeRecords } from '../records-tree.js';
import type { Screen, Span } from '../screen.js';

interface Change {
  name: string;
  from: unknown;
  to: unknown;
}

interface Commit {
  version: number;
  changes: Change[];
  restart_required: string[];
  confirm_by?: string;
}

interface Version {
  version: number;
  time: string;
  who: Who;
  comment: string;
  changes: Change[];
}

interface Export {
  version: number;
  prefix: string;
  records: Record<string, unknown>;
}

type Files = Record<string, unknown>;

const SECTIONS = ['records', 'files'];
const MOST_CHANGES_IN_A_ROW = 3;

export const push: Command[] = [
  {
    name: 'config apply',
    summary: 'Push a file of records and managed files as one change; - is standard input',
    args: 'FILE',
    options: {
      'dry-run': { summary: 'Check and print the diff, but change nothing' },
      replace: { summary: 'Send the records that the file leaves out back to their defaults' },
      'if-version': { value: 'N', summary: 'Refuse unless this is the current version' },
      'confirm-within': { value: 'TIME', summary: 'Undo the change unless "config confirm" comes in time' },
      comment: { short: 'm', value: 'TEXT', summary: 'A note for the history' },
    },
    example: 'etc/push.yaml --confirm-within 60s -m "quieter logs"',
    run: apply,
  },
  {
    name: 'config confirm',
    summary: 'Keep a push that awaits confirmation',
    async run({ server, out }) {
      await server.call('admin_config_confirm');
      out.line('Confirmed.');
    },
  },
  {
    name: 'config history',
    summary: 'List the latest versions, or print the diff of one',
    args: '[VERSION]',
    options: { count: { short: 'c', value: 'N', summary: 'How many versions to list' } },
    example: '--count 5',
    run: history,
  },
  {
    name: 'config rollback',
    summary: 'Go back to a version, by default the one before this',
    args: '[VERSION]',
    example: '1',
    async run({ args: [version], server, out }) {
      const params = version === undefined ? {} : { version: integerFrom('VERSION', version) };
      printCommit(out, await server.call<Commit>('admin_config_rollback', params));
    },
  },
  {
    name: 'config export',
    summary: 'Print all settings as a file that "config apply" takes',
    options: { files: { summary: 'Include the managed files that are pushed whole' } },
    async run({ server, out, flags }) {
      const { version, prefix, records } = await server.ask<Export>('admin_config_export');
      const files = flags.has('files') ? await server.ask<{ files: Files }>('admin_config_get_files') : undefined;
      server.show({ records, ...files });
      const settings = Object.entries(records).map(([name, value]): [string, unknown] => {
        const short = withoutPrefix(name, `${prefix}.`);
        return [Object.hasOwn(records, short) ? name : short, value];
      });
      out.text(`# version ${version}\n${writeRecords(settings)}${files ? writeYaml(files) : ''}`);
    },
  },
  {
    name: 'config schema',
    summary: 'Print a JSON Schema of the files that "config apply" takes, for editors',
    run: async ({ server, out }) => out.line(JSON.stringify(await server.call('admin_config_schema'), null, 2)),
  },
];

async function apply({ args, flags, server, out }: Context): Promise<void> {
  const confirmMs = flags.period('confirm-within');
  const terms = {
    dry_run: flags.has('dry-run'),
    replace: flags.has('replace'),
    if_version: flags.integer('if-version'),
    confirm_within: confirmMs && confirmMs / 1000,
    comment: flags.text('comment'),
  };
  const file = await readYamlInput(args[0] as string);
  // For a later document to win, two spellings of one name must be known for the same, which takes the prefix.
  const live = file.documents.length > 1 ? await server.ask<Export>('admin_config_export') : undefined;
  const fullName = (name: string): string =>
    [name, `${live?.prefix}.${name}`].find((spelling) => Object.hasOwn(live?.records ?? {}, spelling)) ?? name;
  refuseIfRequest(file);
  const sections = [readSection(file, 'records', SECTIONS, fullName), readSection(file, 'files', SECTIONS)];
  if (!file.documents.some((document) => isMap(document) && SECTIONS.some((key) => isMap(document[key])))) {
    throw new Error(`${file.name} is empty under "records:". To push no records on purpose, write "records: {}".`);
  }
  const [records, files = {}] = sections.map((settings) =>
    Object.fromEntries([...settings].map(([name, { value }]) => [name, value])),
  );
  const hasFiles = Object.keys(files).length > 0;
  const before = hasFiles ? await server.attempt<{ files: Files }>('admin_config_get_files') : undefined;
  try {
    const commit = await server.call<Commit>('admin_config_apply', { records, files, ...terms });
    printCommit(out, commit, terms.dry_run, before && [before.files, files]);
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    const settings = new Map(sections.flatMap((section) => [...section]));
    throw new RpcError(error.method, {
      ...error.toJSON(),
      data: error.data.map((one) => placeProblem(one, file, settings)),
    });
  }
}

function refuseIfRequest({ name, documents }: YamlFile): void {
  if (!documents.some((document) => isMap(document) && 'jsonrpc' in document)) return;
  throw new Error(`${name} is a whole request. Send it with "sockctl rpc file".`);
}

async function history({ args: [wanted], flags, server, out }: Context): Promise<void> {
  const number = wanted === undefined ? undefined : integerFrom('VERSION', wanted);
  const params = { count: flags.integer('count', 1) };
  const { versions } = await server.call<{ versions: Version[] }>('admin_config_history', params);
  const shown = versions.filter(({ version }) => version === (number ?? version));
  if (number !== undefined && shown.length === 0) throw new Error(`The history has no version ${number}.`);
  const summary = (changes: Change[]): string => {
    const first = changes.slice(0, MOST_CHANGES_IN_A_ROW).map(({ name, to }) => `${name}=${shortValue(to)}`);
    return [...first, ...(changes.length > first.length ? [`and ${changes.length - first.length} more`] : [])].join(
      ' ',
    );
  };
  out.table(
    ['VERSION', 'TIME', 'WHO', 'COMMENT', 'CHANGES'],
    shown.map(({ version, time, who, comment, changes }) => [
      [String(version), 'cyan'],
      time.replace(/\.\d+/, ''),
      who.name,
      comment,
      summary(changes),
    ]),
  );
  if (number !== undefined) out.lines(shown.flatMap(({ changes }) => diffOf(changes)));
}

function printCommit(out: Screen, commit: Commit, isDryRun = false, contents?: [Files, Files]): void {
  const { version, changes, restart_required, confirm_by } = commit;
  const count = `${changes.length} ${changes.length === 1 ? 'change' : 'changes'}`;
  out.lines(diffOf(changes, contents));
  if (changes.length === 0) out.line(`No changes. The version is still ${version}.`);
  else out.line(isDryRun ? `Dry run: ${count} to version ${version}, not applied.` : `Version ${version}: ${count}.`);
  if (restart_required.length > 0) out.line([`Restart required for: ${restart_required.join(', ')}`, 'yellow']);
  if (confirm_by) out.line([`Run "sockctl config confirm" by ${confirm_by}, or this is undone.`, 'yellow']);
}

/** @param contents the managed files before and after, where they are known */
function diffOf(changes: Change[], contents?: [Files, Files]): Span[][] {
  return changes.flatMap(({ name, from, to }): Span[][] => {
    const [, file] = name.split('file:');
    const [removed, added] =
      file && contents ? differingLines(contents[0][file], contents[1][file]) : [[shortValue(from)], [shortValue(to)]];
    return [
      ...removed.map((text): Span[] => [[`- ${name}: ${text}`, 'red']]),
      ...added.map((text): Span[] => [[`+ ${name}: ${text}`, 'green']]),
    ];
  });
}

/** The lines that each text has and the other lacks. */
function differingLines(before: unknown, after: unknown): [string[], string[]] {
  const [old, next] = [before, after].map((text) => String(text ?? '').split('\n')) as [string[], string[]];
  const only = (lines: string[], others: Set<string>): string[] => lines.filter((line) => !others.has(line));
  const [removed, added] = [only(old, new Set(next)), only(next, new Set(old))];
  return removed.length + added.length > 0 ? [removed, added] : [[], ['(the same lines, moved or repeated)']];
}

function shortValue(value: unknown): string {
  return /^sha256:[\da-f]{64}$/.test(String(value)) ? String(value).slice(0, 19) : writeScalar(value);
}
