import fs from 'node:fs/promises';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';
import { mirrorAccess, wrapSystemError } from './file-access.js';
import { pathAndAncestors } from './folders.js';
import { followFolderLinks, followLinks } from './links.js';
import { ifPresent } from './staged-file.js';
import { dropStagedPath, isStagedName, takeStagedPath, tempFolder } from './staged-names.js';

/** A larger file that is not changing is taken for data, and is copied as it is. */
const MAX_REWRITTEN_BYTES = 16 * 1024 * 1024;

interface OverlayFile {
  /** The live path, under the folder. */
  path: string;
  /** Null if the file is to be absent. */
  content: Buffer | null;
  mode: number;
  /** A link at the path is replaced or removed, and not followed. */
  replacesLink?: boolean;
  /** It is to be a link that leads here. */
  link?: string | undefined;
  /** A file with the owner, mode and ACL that this one will have. By default, the live one. */
  model?: string;
}

interface CopyOptions {
  /** A path that stands for the folder in its text files, which in the copy is replaced by the copy's own. */
  rewritePath?: string | undefined;
  /** Folders in which nothing changes are linked to, and not copied. */
  shallow?: boolean;
}

/**
 * Calls `use` with a copy of a folder as it would be with these files, and then removes the copy. Root's copy lets
 * other users read as much as the folder does. Any other is private.
 */
export async function withStagedFolder<T>(
  dir: string,
  files: OverlayFile[],
  use: (copy: string) => Promise<T>,
  options: CopyOptions = {},
): Promise<T> {
  const refuse = (error: unknown): never => {
    throw wrapSystemError(`Cannot stage a copy of ${dir}`, error);
  };
  const root = await followLinks(dir).catch(refuse);
  // Beside the folder if we can, so that `../name` leads where it did.
  const copy = await makePrivate(takeStagedPath(root))
    .catch(async () => makePrivate(takeStagedPath(root, await tempFolder())))
    .catch(refuse);
  try {
    const made = new FolderCopy(root, copy, options);
    await made.fill(files).catch(refuse);
    // The copy itself is opened last, so it stays private if any of this fails.
    if (process.geteuid?.() === 0 && (await guardsOf(root, copy)).length === 0)
      await mirrorAccess(made.models.toReversed()).catch(() => {});
    return await use(copy);
  } finally {
    // A later sweep gets what cannot be removed now, and the outcome of `use` stands.
    await dropStagedPath(copy).catch(() => {});
  }
}

async function makePrivate(folder: string): Promise<string> {
  try {
    await makeFolder(folder, 0o700);
    return folder;
  } catch (error) {
    await dropStagedPath(folder).catch(() => {});
    throw error;
  }
}

async function makeFolder(folder: string, mode: number): Promise<void> {
  await fs.mkdir(folder, 0o700);
  await fs.chmod(folder, (mode & 0o777) | 0o700);
}

/** Each entry is made once, in a folder that this has just made, so no write can pass through a link. */
class FolderCopy {
  /** What has been made, each with the path whose access it should have. */
  readonly models: [copy: string, model: string][] = [];
  /** By the path that each leads to. */
  readonly #overlay = new Map<string, OverlayFile>();
  /** The folders on the way to a laid file, each with the names that it needs even if they do not exist yet. */
  readonly #ways = new Map<string, Set<string>>();
  /** Where each such folder outside the root is rebuilt, so that links in a circle come to an end. */
  readonly #rebuilt = new Map<string, string>();

  constructor(
    private readonly root: string,
    private readonly copy: string,
    private readonly options: CopyOptions,
  ) {}

  async fill(files: OverlayFile[]): Promise<void> {
    for (const file of files) {
      const target = await (file.replacesLink ? followFolderLinks : followLinks)(file.path);
      this.#overlay.set(target, file);
      for (const step of pathAndAncestors(target).slice(1)) {
        const names = this.#wayThrough(path.dirname(step));
        if (file.content) names.add(path.basename(step));
      }
      for (const step of pathAndAncestors(path.dirname(file.path)).slice(1)) this.#wayThrough(await followLinks(step));
    }
    await this.#placeEntries(this.root, this.copy, await ifPresent(fs.readdir(this.root)));
  }

  #wayThrough(folder: string): Set<string> {
    const names = this.#ways.get(folder) ?? new Set();
    this.#ways.set(folder, names);
    return names;
  }

  async #placeEntries(live: string, at: string, present: string[] = []): Promise<void> {
    if (await fs.stat(live).catch(() => undefined)) this.models.push([at, live]);
    // A new folder will be open to all, as the topmost is.
    else if (at === this.copy) this.models.push([at, '/']);
    const names = new Set([...present.filter((name) => !isStagedName(name)), ...(this.#ways.get(live) ?? [])]);
    for (const name of names) await this.#place(path.join(live, name), path.join(at, name));
  }

  async #place(live: string, at: string): Promise<void> {
    const overlay = this.#overlay.get(live);
    if (overlay?.content) this.models.push([at, overlay.model ?? live]);
    if (overlay?.link) return this.#placeLink(path.resolve(path.dirname(live), overlay.link), at);
    if (overlay) return this.#write(at, overlay.content, overlay.mode);
    if (live === this.root) return fs.symlink(this.copy, at);
    const stats = await ifPresent(fs.lstat(live)).catch(unlessUnreadable);
    if (stats?.isSymbolicLink()) return this.#placeLink(live, at);
    if (this.#ways.has(live)) {
      if (!stats && this.#ways.get(live)?.size === 0) return;
      await makeFolder(at, stats?.mode ?? 0o755);
      return this.#placeEntries(live, at, await ifPresent(fs.readdir(live)).catch(unlessUnreadable));
    }
    if (!stats || stats.isSocket() || stats.isFIFO()) return;
    if (!this.#isInside(live) || !(await isReadable(live, stats.isDirectory()))) return fs.symlink(live, at);
    if (stats.isFile()) this.models.push([at, live]);
    if (stats.isFile() && this.options.rewritePath && stats.size <= MAX_REWRITTEN_BYTES)
      return this.#write(at, await ifPresent(fs.readFile(live)), stats.mode & 0o777);
    if (stats.isFile()) return ifPresent(fs.copyFile(live, at, fs.constants.COPYFILE_FICLONE));
    if (!stats.isDirectory() || this.options.shallow) return fs.symlink(live, at);
    await makeFolder(at, stats.mode);
    await this.#placeEntries(live, at, await ifPresent(fs.readdir(live)));
  }

  async #write(at: string, content: Buffer | null | undefined, mode: number): Promise<void> {
    if (!content) return;
    const { root, copy } = this;
    const rewritten = this.options.rewritePath;
    const text = rewritten && !content.includes(0) ? replacePaths(content, [rewritten, root], copy) : content;
    await fs.writeFile(at, text, { flag: 'wx', mode: mode & 0o600 });
    await fs.chmod(at, mode);
  }

  async #placeLink(live: string, at: string): Promise<void> {
    const target = await followLinks(live).catch(() => undefined);
    // It leads nowhere that we can reach, and through the live link it fails in the same way.
    if (target === undefined) return fs.symlink(live, at);
    if (this.#isInside(target)) return fs.symlink(path.join(this.copy, path.relative(this.root, target)), at);
    const overlay = this.#overlay.get(target);
    if (overlay?.content === null) return fs.symlink(path.join(this.copy, '.staged.absent'), at);
    if (!overlay && !this.#ways.has(target)) return fs.symlink(target, at);
    const rebuilt = this.#rebuilt.get(target);
    if (rebuilt) return fs.symlink(rebuilt, at);
    this.#rebuilt.set(target, at);
    const guards = await guardsOf(target, this.root);
    let place = guards.length > 0 ? path.join(this.copy, `.staged.${this.#rebuilt.size}`) : at;
    for (const guard of guards) {
      await makeFolder(place, 0o700);
      this.models.push([place, guard]);
      place = path.join(place, path.basename(target));
    }
    if (place !== at) await fs.symlink(place, at);
    await this.#place(target, place);
  }

  #isInside(live: string): boolean {
    return path.relative(this.root, live).split(path.sep)[0] !== '..';
  }
}

/** Replaces whole paths and their beginnings, so `/etc/app` is not found in `/etc/app2` or `/srv/etc/app`. */
function replacePaths(content: Buffer, folders: string[], by: string): Buffer {
  // As latin1, any bytes stay as they are.
  const bytesOf = (text: string): string => Buffer.from(text).toString('latin1');
  const any = folders.map((folder) => bytesOf(folder).replace(/\W/g, '\\$&')).join('|');
  const pattern = new RegExp(`(?<![\\w.}-])(?:${any})(?=[/\\s"';,]|$)`, 'g');
  return Buffer.from(
    content.toString('latin1').replace(pattern, () => bytesOf(by)),
    'latin1',
  );
}

/** The folders above `live`, and not above `other`, that may keep some user out. */
async function guardsOf(live: string, other: string): Promise<string[]> {
  const shared = pathAndAncestors(other);
  const folders = pathAndAncestors(path.dirname(live)).filter((folder) => !shared.includes(folder));
  const stats = await Promise.all(folders.map((folder) => fs.stat(folder).catch(() => undefined)));
  return folders.filter((_, at) => ~(stats[at]?.mode ?? 0o111) & 0o111);
}

function isReadable(live: string, isFolder: boolean): Promise<boolean> {
  return fs.access(live, fs.constants.R_OK | (isFolder ? fs.constants.X_OK : 0)).then(
    () => true,
    () => false,
  );
}

function unlessUnreadable(error: unknown): undefined {
  if (codeOf(error) === 'EACCES') return undefined;
  throw error;
}
