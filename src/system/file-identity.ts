import fs from 'node:fs';

/** The same for all paths to one file, and no other file's while that one is open. Undefined if none can be seen. */
export function fileIdentity(file: string): string | undefined {
  try {
    const { dev, ino } = fs.statSync(file, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}
