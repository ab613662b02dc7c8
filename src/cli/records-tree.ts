import { writeYaml } from '../protocol/yaml-writer.js';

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

export function withoutPrefix(name: string, prefix: string): string {
  return name.startsWith(prefix) ? name.slice(prefix.length) : name;
}
