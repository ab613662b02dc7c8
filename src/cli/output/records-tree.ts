import type { Result } from '../../methods.js';
import { Verbatim, writeScalar, writeYaml } from '../../protocol/yaml-writer.js';
import { printable } from '../../support/printable.js';
import { MASK } from '../../support/secrets.js';
import { DEFAULT_PREFIX, type RecordInfo } from '../server/lookups.js';
import type { Screen } from './screen.js';

/** As in traffic_ctl, only what YAML could not read back is quoted, since a record's own type says how to take the rest. */
const NEEDS_QUOTES = /^(?:~|null|Null|NULL|)$|^[\s,[\]{}#&*!|>'"%@`]|^[-?](?: |$)|:(?: |$)| #| $|[&\p{C}\u2028\u2029]/u;

export type Export = Result<'admin_config_export'>;

type Tree = Record<string, unknown>;

/** Settings by their dotted names, as a `records:` document. */
export function writeRecords(settings: [name: string, value: unknown][]): string {
  const root: Tree = Object.create(null);
  const branches = new Set<unknown>();
  for (const [name, value] of settings.toSorted(([a], [b]) => (a < b ? -1 : 1))) {
    const words = name.split('.');
    let tree = root;
    // Where a name is also the start of others, the rest of those stays dotted.
    while (words.length > 1 && (!((words[0] as string) in tree) || branches.has(tree[words[0] as string]))) {
      const word = words.shift() as string;
      tree[word] ??= Object.create(null);
      tree = tree[word] as Tree;
      branches.add(tree);
    }
    tree[words.join('.')] = value;
  }
  return writeYaml({ records: root });
}

export function printTree(out: Screen, found: RecordInfo[], withDefaults: boolean): void {
  const settings = found.map(({ record_name, current_value, default_value }): [string, Verbatim] => {
    const comment = withDefaults ? `  # default: ${printable(default_value)}` : '';
    const yaml = (NEEDS_QUOTES.test(current_value) ? writeScalar(current_value) : current_value) + comment;
    return [withoutPrefix(record_name, DEFAULT_PREFIX), new Verbatim(yaml)];
  });
  if (settings.length > 0) out.text(writeRecords(settings));
}

/** A name is written without the prefix, unless it would then be another record's. */
export function writeExport({ version, prefix, records }: Export): string {
  const settings = Object.entries(records).map(([name, value]): [string, unknown] => {
    const short = withoutPrefix(name, `${prefix}.`);
    return [Object.hasOwn(records, short) ? name : short, value];
  });
  return `# version ${version}\n${writeRecords(settings)}`;
}

/** @param sections the records, files or templates of an export */
export function warnOfMasks(err: Screen, ...sections: (Tree | undefined)[]): void {
  const masked = sections.flatMap((values = {}) => Object.keys(values).filter((name) => values[name] === MASK));
  if (masked.length > 0 && err.isTerminal)
    err.warn(printable(`Secrets are masked, so this cannot restore them: ${masked.join(', ')}`));
}

export function withoutPrefix(name: string, prefix: string): string {
  return name.startsWith(prefix) ? name.slice(prefix.length) : name;
}
