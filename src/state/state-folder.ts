import fs from 'node:fs';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';
import { fileIdentity } from '../system/file-identity.js';
import {
  isInTrustedFolder,
  isTrustedUser,
  othersCanWrite,
  ownUid,
  prepareFolder,
  refuseIfSwappable,
  rememberFolder,
  type TrustedFolders,
  trustAdvice,
} from '../system/folders.js';
import { takeLock } from '../system/lock.js';
import { mayRead, permissionRefusal } from '../system/permission-refusals.js';
import { syncFolder } from '../system/staged-file.js';

/** The folder that holds the journal: private, able to make it durable, and locked against a second server. */
export class StateFolder {
  readonly journal: string;
  readonly #lockFile: string;
  #lock: { identity: string | undefined; release(): void; remake(): void; mode: number } | undefined;

  constructor(
    private readonly folder: string,
    private readonly trusted: TrustedFolders,
  ) {
    this.journal = path.join(folder, 'journal');
    this.#lockFile = path.join(folder, 'lock');
  }

  /** Whether there is a folder to read. Throws if what it holds cannot be trusted. */
  isReadable(): boolean {
    this.#refuseUnlessAllowed('read');
    if (!fs.existsSync(this.folder)) return false;
    this.#refuseIfUnsafe();
    return true;
  }

  /** A lock on a file that was removed or replaced keeps nobody out. */
  get hasLostLock(): boolean {
    return this.#lock !== undefined && fileIdentity(this.#lockFile) !== this.#lock.identity;
  }

  /**
   * Makes the folder and takes its lock, unless we hold that. A folder that was lost comes back as it was.
   *
   * @throws InUseError
   */
  async lock(): Promise<void> {
    const { folder, trusted } = this;
    const former = this.#lock;
    if (former && !this.hasLostLock) return;
    this.#refuseUnlessAllowed('write');
    former?.remake();
    prepareFolder(folder, 0o700, 'state folder', trusted);
    this.#refuseIfUnsafe();
    await this.#refuseIfNotDurable();
    const release = await takeLock(this.#lockFile, `The state folder ${folder}`, trusted);
    const { mode, uid } = fs.statSync(folder);
    this.#lock = { remake: rememberFolder(folder), mode, ...former, release, identity: fileIdentity(this.#lockFile) };
    former?.release();
    // Whoever else made it again did not know that it was private.
    const widened = mode & ~this.#lock.mode & 0o077;
    if (widened && uid === ownUid()) fs.chmodSync(folder, mode & 0o7777 & ~widened);
  }

  unlock(): void {
    this.#lock?.release();
    this.#lock = undefined;
  }

  /** Makes the name of a new folder durable. One whose parent we may not read was made by someone else. */
  async syncName(): Promise<void> {
    const parent = path.dirname(this.folder);
    if (mayRead(parent)) await syncFolder(parent);
  }

  #refuseUnlessAllowed(access: 'read' | 'write'): void {
    const refusal = permissionRefusal(`fs.${access}`, this.folder);
    if (refusal) throw new Error(`Cannot ${access} the state folder ${this.folder}: ${refusal}`);
  }

  /** No flag allows a sync, and `process.permission` does not know of it, so the only way to ask is to try. */
  async #refuseIfNotDurable(): Promise<void> {
    if (!('permission' in process)) return;
    await syncFolder(this.folder).catch((error) => {
      if (codeOf(error) !== 'ERR_ACCESS_DENIED') throw error;
      const message =
        `The state in ${this.folder} cannot be made durable, since Node ${process.versions.node} forbids fsync under ` +
        '--permission. Start Node without --permission, or leave out stateDir (state_dir) to keep changes in memory only.';
      throw new Error(message, { cause: error });
    });
  }

  #refuseIfUnsafe(): void {
    refuseIfSwappable(this.folder, 'state folder', this.trusted);
    for (const target of [this.folder, this.journal]) {
      const stats = fs.statSync(target, { throwIfNoEntry: false });
      if (
        stats &&
        (othersCanWrite(stats) || !isTrustedUser(stats.uid)) &&
        !isInTrustedFolder(fs.realpathSync(target), this.trusted)
      ) {
        const advice = "The state must be this user's own, with mode 0700.";
        throw new Error(`Another user could change ${target}. ${advice} ${trustAdvice(this.folder)}`);
      }
    }
  }
}
