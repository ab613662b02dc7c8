// Traffic Server's records.yaml form: `records:` holds a tree of names, and later documents win.
import { didYouMean } from '../support/nearest.js';
import { isMap } from '../support/values.js';
import type { Problem } from './errors.js';
import type { YamlFile } from './yaml-file.js';
import type { Source } from './yaml-reader.js';

type Visit = (name: string, value: unknown, parent: object, key: string) => void;

/** Visits each value of a tree under its dotted name. An empty map counts as a value. */
export function forEachLeaf(tree: Record<string, unknown>, visit: Visit, path = ''): void {
  const keys = Object.keys(tree);
  for (const key of keys) {
    const value = tree[key];
    if (isMap(value) && Object.keys(value).length > 0) forEachLeaf(value, visit, `${path}${key}.`);
    else visit(path + key, value, tree, key);
  }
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
 * @throws an error that lists every mistake with its place
 */
export function readSection(
  file: YamlFile,
  section: string,
  sections: readonly string[],
  fullName: (name: string) => string = (name) => name,
): Map<string, Setting> {
  const settings = new Map<string, Setting>();
  const mistakes: string[] = [];
  for (const document of file.documents) {
    if (!isMap(document)) throw new Error(`${file.name}: each document must be a map that starts with "records:".`);
    for (const key of Object.keys(document).filter((name) => !sections.includes(name))) {
      const hint = didYouMean(key, sections) || ' Records go under "records:", indented with plain spaces.';
      mistakes.push(`${file.whereIs(document, [key])}: unknown key ${key}.${hint}`);
    }
    const tree = document[section] ?? {};
    if (!isMap(tree))
      throw new Error(
        `${file.whereIs(document, [section])}: ${section} must be a map of names, with a space after each colon.`,
      );
    const seen = new Set<string>();
    forEachLeaf(tree, (written, value, parent, key) => {
      const name = fullName(written);
      const source = file.sourceOf(parent, key);
      if (seen.has(name)) mistakes.push(`${file.where(source)}: ${name} is named twice in one document.`);
      seen.add(name);
      settings.set(name, { value, source });
    });
  }
  if (mistakes.length > 0) throw new Error(mistakes.join('\n'));
  return settings;
}

/**
 * Puts `file:line:column` before a problem about one of the file's settings. Such a problem starts
 * with the full name, of which the file may hold only the end.
 */
export function placeProblem(problem: Problem, file: YamlFile, settings: ReadonlyMap<string, Setting>): Problem {
  const segments = problem.message.slice(0, Math.max(0, problem.message.indexOf(': '))).split('.');
  for (let skipped = 0; skipped < segments.length; skipped++) {
    const setting = settings.get(segments.slice(skipped).join('.'));
    if (setting) return { ...problem, message: `${file.where(setting.source)}: ${problem.message}` };
  }
  return problem;
}
