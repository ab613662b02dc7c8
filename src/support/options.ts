import { didYouMean } from './nearest.js';

/** Refuses a misspelt option, which would otherwise be ignored without a word. */
export function refuseUnknownKeys(owner: string, given: object, known: readonly string[]): void {
  const key = Object.keys(given).find((name) => !known.includes(name));
  if (key !== undefined) throw new TypeError(`${owner}: there is no option ${key}.${didYouMean(key, known)}`);
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
