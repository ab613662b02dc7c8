import fs from 'node:fs';
import { orUndefined } from '../support/thrown.js';

/** The same for all paths to one file, and no other file's while that one is open. Undefined if none can be seen. */
export function fileIdentity(file: string): string | undefined {
  const stats = orUndefined(() => fs.statSync(file, { bigint: true }));
  return stats && `${stats.dev}:${stats.ino}`;
}
