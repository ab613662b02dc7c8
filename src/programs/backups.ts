import fs from 'node:fs/promises';
import path from 'node:path';
import { ifPresent, StagedFile } from '../system/staged-file.js';
import type { ManagedFile } from './managed-file.js';

const MOST_BACKUPS = 10;

export interface Backup {
  path: string;
  /** Drops the oldest copies past the limit, but never the first. */
  keep(): Promise<void>;
  /** For when the content is back where it was. */
  discard(): Promise<void>;
}

/** Copies content that we did not write, before it is overwritten: into the state folder, or else beside the file. */
export async function backUp(file: ManagedFile, content: Buffer, stateDir: string | undefined): Promise<Backup> {
  const [folder, stem] = stateDir
    ? [path.join(stateDir, 'backups', path.dirname(file.name)), `${path.basename(file.name)}.`]
    : [path.dirname(file.path), `.${path.basename(file.name)}.sockctl-backup.`];
  const numbers = ((await ifPresent(fs.readdir(folder))) ?? [])
    .filter((name) => name.startsWith(stem) && /^\d+$/.test(name.slice(stem.length)))
    .map((name) => Number(name.slice(stem.length)))
    .sort((a, b) => a - b);
  const pathOf = (number: number): string => path.join(folder, stem + number);
  for (const earlier of numbers.map(pathOf)) {
    if (content.equals(await fs.readFile(earlier))) return { path: earlier, async keep() {}, async discard() {} };
  }
  const copy = pathOf((numbers.at(-1) ?? 0) + 1);
  const staged = await StagedFile.write(copy, content, 0o600, { folderMode: 0o700 });
  await staged.install().finally(() => staged.discard());
  return {
    path: copy,
    async keep() {
      for (const number of numbers.slice(1, 2 - MOST_BACKUPS)) await fs.rm(pathOf(number), { force: true });
    },
    async discard() {
      await fs.rm(copy, { force: true });
      await staged.removeMadeFolders();
    },
  };
}
