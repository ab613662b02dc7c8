import type { Stats } from 'node:fs';
import fs from 'node:fs/promises';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';
import { type FileAccess, giveAccess, wrapSystemError } from './file-access.js';
import { makeFolders } from './folders.js';
import { followLinks } from './links.js';
import { dropStagedPath, takeStagedPath } from './staged-names.js';

export { sweepStaged } from './staged-names.js';

type Content = string | Buffer | Iterable<Buffer>;

/** New content for a file, synced to disk beside it and ready to take its place in one step. */
export class StagedFile {
  readonly path: string;
  /** Outermost first. */
  readonly #madeFolders: string[] = [];
  /** True once the file is in place, even if `install` then failed to sync its folder. */
  isInstalled = false;

  private constructor(private readonly target: string) {
    this.path = takeStagedPath(target);
  }

  /**
   * Keeps the mode, owner, ACL and extended attributes of the file that is there, or throws. Follows links,
   * and makes the folders that are missing.
   *
   * @param newMode the mode if there is no such file yet
   * @param replacesLink whether the path is a link that is to be replaced, and not followed
   */
  static async write(
    file: string,
    content: Content,
    newMode: number,
    access: FileAccess = {},
    replacesLink = false,
  ): Promise<StagedFile> {
    const { target, stats } = replacesLink ? { target: file, stats: undefined } : await regularFileAt(file);
    const staged = new StagedFile(target);
    try {
      await staged.#fill(content, stats, { ...access, mode: access.mode ?? (stats ? stats.mode & 0o7777 : newMode) });
      return staged;
    } catch (error) {
      await staged.discard().catch(() => {});
      throw error;
    }
  }

  /** A symbolic link, to take the place of whatever is at the path. */
  static async link(file: string, to: string): Promise<StagedFile> {
    const staged = new StagedFile(file);
    await fs.symlink(to, staged.path).catch(explain('link', file));
    return staged;
  }

  async install(): Promise<void> {
    await fs.rename(this.path, this.target).catch(explain('replace', this.target));
    this.isInstalled = true;
    for (const entry of [this.target, ...this.#madeFolders]) await syncFolder(path.dirname(entry));
  }

  /** Leaves an installed file and its folders alone. */
  async discard(): Promise<void> {
    await dropStagedPath(this.path);
    if (!this.isInstalled) await this.removeMadeFolders();
  }

  /** Removes the folders that were made for this file, if they are empty. */
  async removeMadeFolders(): Promise<void> {
    for (const folder of this.#madeFolders.toReversed()) await fs.rmdir(folder).catch(() => {});
  }

  async #fill(content: Content, stats: Stats | undefined, access: FileAccess & { mode: number }): Promise<void> {
    const { target } = this;
    try {
      if (!stats)
        makeFolders(path.dirname(target), access.folderMode ?? 0o755, (folder) => this.#madeFolders.push(folder));
    } catch (error) {
      explain('make the folder of', target)(error);
    }
    // Setting an extended attribute takes the right to write.
    const handle = await fs.open(this.path, 'wx', (access.mode & 0o400) | 0o200).catch(explain('write', target));
    try {
      await fs.writeFile(handle, content);
      await giveAccess({ path: this.path, handle }, stats && { path: target, stats }, access).catch((error) => {
        throw wrapSystemError(`Cannot ${stats ? 'replace' : 'write'} ${target}`, error);
      });
      await handle.sync();
    } finally {
      await handle.close();
    }
  }
}

/** Removes the file that the path leads to, if there is one. A link stays. */
export async function removeThrough(file: string): Promise<void> {
  await removeEntry((await regularFileAt(file)).target);
}

/** Removes a file, or a link and not its target. */
export async function removeEntry(file: string): Promise<void> {
  await ifPresent(fs.unlink(file)).catch(explain('remove', file));
  await ifPresent(syncFolder(path.dirname(file)));
}

async function regularFileAt(file: string): Promise<{ target: string; stats: Stats | undefined }> {
  const stats = await ifPresent(fs.stat(file));
  if (stats && !stats.isFile()) {
    const kind = stats.isDirectory() ? 'folder' : stats.isSocket() ? 'socket' : stats.isFIFO() ? 'FIFO' : 'device';
    throw new Error(`${file} is a ${kind}, not a regular file.`);
  }
  return { target: await followLinks(file), stats };
}

function explain(verb: string, target: string): (error: unknown) => never {
  const folder = path.dirname(target);
  const mounted = `A file that is a mount point, as a bind-mounted one is, cannot be renamed over. Mount its folder, ${folder}, instead.`;
  const adviceByCode: Record<string, string> = {
    EBUSY: mounted,
    EXDEV: mounted,
    EPERM:
      'If the file or its folder is immutable or append-only, clear that (chattr -i -a). In a sticky folder, run as the owner of the file.',
    EROFS: `Mount ${folder} read-write, or under systemd add it to ReadWritePaths.`,
    EACCES: `A file is replaced by renaming a new one over it, so give this user write access to the folder ${folder}.`,
  };
  return (error) => {
    throw wrapSystemError(`Cannot ${verb} ${target}`, error, adviceByCode[codeOf(error) ?? '']);
  };
}

export async function syncFolder(folder: string): Promise<void> {
  const handle = await fs.open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** The result of reading a file, or undefined if there is no such file. */
export function ifPresent<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error) => (codeOf(error) === 'ENOENT' ? undefined : Promise.reject(error)));
}
