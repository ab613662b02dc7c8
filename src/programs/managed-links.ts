// What symbolic links mean for a change to a managed file.
import path from 'node:path';
import type { FileTarget } from '../config/commit/candidate.js';
import { type Content, isSameContent, linkIn } from '../config/commit/contents.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { followLinks } from '../system/links.js';
import type { ManagedFile } from './managed-file.js';
import { ManagedFolder } from './managed-folder.js';
import type { Program } from './program.js';
import type { StoredFiles } from './stored-files.js';

/** The link that a change takes away from the path, and the one that it puts there. */
export async function linkChangeOf(
  file: ManagedFile,
  before: Content,
  content: Content,
  { restores, edit, content: given }: FileTarget,
  stored: StoredFiles,
): Promise<{ oldLink?: string | undefined; newLink?: string | undefined; refusal?: string }> {
  const { name } = file;
  const link = await file.link();
  if (file.isInFolder) {
    if (isSameContent(before, content)) return {};
    const newLink = linkIn(content);
    if (!link || !content || newLink || restores !== undefined || edit || stored.unsettled.has(name))
      return { oldLink: link, newLink };
    const target = path.resolve(path.dirname(file.path), link);
    return {
      refusal: `${name}: it is a link to ${target}, and no write follows a link in a managed folder. Change that file, or remove the link first.`,
    };
  }
  const removed = stored.links.get(name);
  // To take back a write through a link that led nowhere is to remove the target.
  if (!content) return removed || (given === null && restores === undefined) ? { oldLink: link } : {};
  return !link && !before && removed && (restores ?? stored.version) <= removed.version
    ? { newLink: removed.target }
    : {};
}

/** @throws if a write to the file would also be one to another managed file */
export async function refuseSharedTarget(file: ManagedFile, entries: Program['entries']): Promise<void> {
  const target = await followLinks(file.path);
  for (const entry of entries) {
    const real = await followLinks(entry.path).catch(() => undefined);
    const other =
      entry instanceof ManagedFolder
        ? real === path.dirname(target) && entry.fileNamed(`${entry.name}/${path.basename(target)}`)
        : real === target && entry;
    if (!other || other.name === file.name) continue;
    const message = `${file.name}: it and ${other.name} lead to the same file, ${target}. Manage only one of them.`;
    throw new ExecutionError(ProblemCode.ValueRefused, message);
  }
}
