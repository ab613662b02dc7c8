// Reads of what may be gone or hidden at any moment, as all under /proc may.
import fs from 'node:fs';
import { orUndefined } from '../support/thrown.js';

export function readOrEmpty(file: string): string {
  return orUndefined(() => fs.readFileSync(file, 'utf8')) ?? '';
}

export function listOrEmpty(folder: string): string[] {
  return orUndefined(() => fs.readdirSync(folder)) ?? [];
}
