import { fileURLToPath } from 'node:url';

/** The path that a `file:` URL names. Any other name of a script, such as `node:fs`, stays as it is. */
export function scriptPath(url: string): string {
  try {
    return fileURLToPath(url);
  } catch {
    return url;
  }
}
