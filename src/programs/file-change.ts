import { type Content, isSameContent } from '../config/commit/contents.js';
import { removeEntry, removeThrough, StagedFile } from '../system/staged-file.js';
import { type Backup, backUp } from './backups.js';
import type { ManagedFile } from './managed-file.js';

interface FileChangeOptions {
  content: Content;
  /** What is on disk now. */
  before: Content;
  /** The disk already holds the content, with the right mode and owner. */
  isInPlace: boolean;
  /** We did not write what is on disk. */
  isForeign: boolean;
  /** A file that does not exist yet is to be kept from other users. */
  isPrivate: boolean;
  /** It is rendered, and no secret went into either the old content or the new. */
  isPlain: boolean;
  /** The new content is an edit that comes back, and so does not count as ours. */
  isEdit?: boolean;
  /** The link that the path is now, and that is removed or replaced. Its target stays as it is. */
  oldLink?: string | undefined;
  /** The link that the path becomes. */
  newLink?: string | undefined;
}

/** Gives one managed file new content, and takes that back. */
export class FileChange {
  backup: Backup | undefined;
  /** From the moment that the disk may no longer hold what it did, until it does again. */
  isChanged = false;
  isInstalled: boolean;
  #new: StagedFile | undefined;
  /** The old content is staged too, so that going back needs nothing but a rename, even on a full disk. */
  #old: StagedFile | undefined;

  constructor(
    readonly file: ManagedFile,
    readonly options: FileChangeOptions,
  ) {
    this.isInstalled = options.isInPlace;
  }

  get newMode(): number {
    return this.file.access.mode ?? (this.options.isPrivate ? 0o600 : 0o644);
  }

  /** Whether it changes the path itself, and not what a link there leads to. */
  get replacesLink(): boolean {
    return !!(this.options.oldLink ?? this.options.newLink);
  }

  /** Where the new content can be read, once it is staged. */
  get stagedPath(): string {
    return this.#new?.path ?? this.file.path;
  }

  async stageNew(): Promise<void> {
    const { content, isInPlace, oldLink, newLink } = this.options;
    const { path, access } = this.file;
    if (newLink) this.#new ??= await StagedFile.link(path, newLink);
    else if (content && !isInPlace)
      this.#new ??= await StagedFile.write(path, content, this.newMode, access, !!oldLink);
  }

  async stageOld(): Promise<void> {
    const { before, isInPlace, oldLink } = this.options;
    if (oldLink) this.#old = await StagedFile.link(this.file.path, oldLink);
    else if (before && !isInPlace) this.#old = await StagedFile.write(this.file.path, before, 0o600);
  }

  async install(stateDir: string | undefined): Promise<void> {
    const { content, before, isForeign, isInPlace } = this.options;
    if (isInPlace) return;
    if (before && isForeign && !isSameContent(before, content)) this.backup = await backUp(this.file, before, stateDir);
    await this.stageNew();
    try {
      await (this.#new ? this.#new.install() : this.#remove());
      this.isInstalled = true;
    } finally {
      this.isChanged = this.isInstalled || (this.#new ? this.#new.isInstalled : !(await this.file.read()));
    }
  }

  async restore(): Promise<void> {
    if (!this.isChanged) return;
    await (this.#old ? this.#old.install() : this.#remove());
    this.isChanged = this.isInstalled = false;
  }

  async cleanUp(): Promise<void> {
    await this.#old?.discard();
    await this.#new?.discard();
    if (this.isChanged) return this.backup?.keep();
    await this.#new?.removeMadeFolders();
    await this.backup?.discard();
  }

  #remove(): Promise<void> {
    return (this.replacesLink ? removeEntry : removeThrough)(this.file.path);
  }
}
