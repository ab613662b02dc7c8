import fs from 'node:fs';
import { MASK, maskSecrets } from '../../support/secrets.js';
import type { Content } from '../commit/contents.js';
import type { ManagedFile } from './managed-file.js';
import type { StoredFiles } from './stored-files.js';

/** A program that complains of a file quotes a line of it or a word. Words are cut up in both usual ways. */
const WORDS = [/[^\s"'`]{4,}/g, /[\p{L}\p{N}_+/-]{4,}/gu];

/** Masks, in what a command printed, each line and word of the secret files: on disk, stored, and in `more`. */
export function maskSecretFiles(text: string, files: ManagedFile[], stored: StoredFiles, more: Content[]): string {
  const contents = files.filter(({ isSecret }) => isSecret).flatMap((file) => [onDisk(file), stored.pushed(file.name)]);
  const secret = [...contents, ...more].flatMap((content) => content?.toString() ?? []).join('\n');
  const lines = new Set(secret.split('\n').map((line) => line.trim()));
  return WORDS.reduce(
    (masked, word) => {
      const words = new Set(secret.match(word));
      return masked.replace(word, (found) => (words.has(found) ? MASK : found));
    },
    maskSecrets(text, lines),
  );
}

function onDisk({ path }: ManagedFile): Content {
  try {
    return fs.statSync(path).isFile() ? fs.readFileSync(path) : null;
  } catch {
    return null;
  }
}
