// Traffic Server's records.yaml form: `records:` holds a tree of names, and later documents win.
import { didYouMean } from '../support/nearest.js';
import { isMap } from '../support/values.js';
import type { Problem } from './errors.js';
import type { YamlFile } from './yaml-file.js';
import type { Source } from './yaml-reader.js';

type Visit = (name: string, value: unknown, parent: object, key: string) => void;

/**
 * Visits each value of a tree under its dotted name. An empty map counts as a value.
 *
 * @param isWhole tells the names whose maps are values too
 */
export function forEachLeaf(
  tree: Record<string, unknown>,
  isWhole: (name: string) => boolean,
  visit: Visit,
  path = '',
): void {
  for (const key of Object.keys(tree)) {
    const value = tree[key];
    const isBranch = isMap(value) && Object.keys(value).length > 0 && !isWhole(path + key);
    if (isBranch) forEachLeaf(value, isWhole, visit, `${path}${key}.`);
    else visit(path + key, value, tree, key);
  }
}

/** Finds what a tree holds under a dotted name, which may be split into nested keys at any of its dots. */
export function findInTree(file: YamlFile, tree: unknown, name: string): Setting | undefined {
  if (!isMap(tree)) return undefined;
  if (Object.hasOwn(tree, name)) return { value: tree[name], source: file.sourceOf(tree, name) };
  for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
    const head = name.slice(0, dot);
    const found = Object.hasOwn(tree, head) ? findInTree(file, tree[head], name.slice(dot + 1)) : undefined;
    if (found) return found;
  }
  return undefined;
}

export interface Setting {
  value: unknown;
  source: Source | undefined;
}

/**
 * The settings under one top-level key of a file, by dotted name.
 *
 * @param sections all the top-level keys that the file may have
 * @param fullName tells when two spellings name the same thing
 * @param isWhole tells the names whose maps are values, and no further names
 * @throws an error that lists every problem with its place
 */
export function readSection(
  file: YamlFile,
  section: string,
  sections: readonly string[],
  fullName: (name: string) => string = (name) => name,
  isWhole: (name: string) => boolean = () => false,
): Map<string, Setting> {
  const settings = new Map<string, Setting>();
  const problems: string[] = [];
  for (const document of file.documents) {
    if (!isMap(document))
      throw new Error(file.problemAt(undefined, 'each document must be a map that starts with "records:".'));
    for (const key of Object.keys(document).filter((name) => !sections.includes(name))) {
      const hint = didYouMean(key, sections) || ' Records go under "records:", indented with plain spaces.';
      problems.push(file.problemAt(file.sourceOf(document, key), `unknown key ${key}.${hint}`));
    }
    const tree = document[section] ?? {};
    if (!isMap(tree))
      throw new Error(
        file.problemAt(
          file.sourceOf(document, section),
          `${section} must be a map of names, with a space after each colon.`,
        ),
      );
    const seen = new Set<string>();
    forEachLeaf(tree, isWhole, (written, value, parent, key) => {
      const name = fullName(written);
      const source = file.sourceOf(parent, key);
      if (seen.has(name)) problems.push(`${file.where(source)}: ${name} is named twice in one document.`);
      seen.add(name);
      settings.set(name, { value, source });
    });
  }
  if (problems.length > 0) throw new Error(problems.join('\n'));
  return settings;
}

const ITEM_STEP = /\[(\d+|"(?:[^"\\]|\\.)*")\]/g;
const SUBJECT = new RegExp(`^(.*?)((?:${ITEM_STEP.source}|\\[…\\])*): `, 's');

/**
 * Puts `file:line:column` before a problem about one of the file's settings. Such a problem starts with the full name,
 * of which the file may hold only the end, and then perhaps with the path of an item.
 */
export function placeProblem(problem: Problem, file: YamlFile, settings: ReadonlyMap<string, Setting>): Problem {
  const [, name = '', itemPath = ''] = SUBJECT.exec(problem.message) ?? [];
  const words = name.split('.');
  for (let start = 0; start < words.length; start++) {
    for (let end = words.length; end > start; end--) {
      const above = settings.get(words.slice(start, end).join('.'));
      const setting = end === words.length ? above : findInTree(file, above?.value, words.slice(end).join('.'));
      if (!setting) continue;
      const path = [...itemPath.matchAll(ITEM_STEP)].map(([, step]) => String(JSON.parse(step as string)));
      return {
        ...problem,
        message: file.problemAt(file.sourceAt(setting.value, path, setting.source), problem.message),
      };
    }
  }
  return problem;
}
