import { didYouMean } from './nearest.js';

/** Refuses a misspelt option, which would otherwise be ignored without a word. */
export function refuseUnknownKeys(owner: string, given: object, known: readonly string[]): void {
  const key = Object.keys(given).find((name) => !known.includes(name));
  if (key === undefined) return;
  const hint = didYouMean(key, known) || ` It takes: ${known.join(', ')}.`;
  throw new TypeError(`${owner}: there is no option ${key}.${hint}`);
}

/** An unset variable leaves such a path, which would stand for the working directory or for no file. */
export function refuseEmptyPaths(owner: string, paths: Record<string, unknown>): void {
  const key = Object.keys(paths).find((name) => paths[name] === '');
  if (key) throw new TypeError(`${owner}: ${key} is empty, and must be a path.`);
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
