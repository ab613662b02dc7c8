import fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import path from 'node:path';
import { codeOf, messageOf, wrapError } from '../support/thrown.js';
import {
  isInTrustedFolder,
  isTrustedUser,
  othersCanWrite,
  prepareFolder,
  refuseIfSwappable,
  type TrustedFolders,
  trustAdvice,
} from '../system/folders.js';
import { takeLock } from '../system/lock.js';
import { StagedFile, sweepStaged, syncFolder } from '../system/staged-file.js';
import { decodeJournal, encodeHeader, encodeLine, formatFor, HEADER_BYTES, type Writes } from './journal-format.js';

/** The state folder's one file, to which each transaction is appended and synced. */
export class Journal {
  readonly file: string;
  /** Where the last whole transaction ends. */
  length = 0;
  #format = 1;
  #handle: FileHandle | undefined;
  #unlock: (() => void) | undefined;
  #stampWhenRead: string | undefined;
  /** Set when the file may differ from what we hold, so that it must be rewritten. */
  needsRewrite = false;

  constructor(
    private readonly folder: string,
    private readonly trusted: TrustedFolders,
  ) {
    this.file = path.join(folder, 'journal');
  }

  /** Takes no lock and changes nothing. */
  read(): Writes[] {
    if (!fs.existsSync(this.folder)) return [];
    this.#refuseIfUnsafe();
    this.#stampWhenRead = this.#stamp();
    const transactions: Writes[] = [];
    try {
      const bytes = fs.readFileSync(this.file);
      ({ format: this.#format, length: this.length } = decodeJournal(bytes, (writes) => transactions.push(writes)));
      return transactions;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return [];
      // A write by another process can put the header ahead of the bytes that we read.
      if (this.hasChanged) return this.read();
      const advice = 'Nothing was changed. Restore it from a backup, or move it away to start from the defaults.';
      throw new Error(`Cannot read the state file ${this.file}: ${messageOf(error)}. ${advice}`, { cause: error });
    }
  }

  /** Whether another process has written since `read`. */
  get hasChanged(): boolean {
    return this.#stamp() !== this.#stampWhenRead;
  }

  async lock(): Promise<void> {
    prepareFolder(this.folder, 0o700, 'state folder', this.trusted);
    this.#refuseIfUnsafe();
    this.#unlock ??= await takeLock(path.join(this.folder, 'lock'), `The state folder ${this.folder}`, this.trusted);
  }

  /** Locks the folder. Tells whether an unfinished write had to be dropped. */
  async open(): Promise<boolean> {
    await this.lock();
    try {
      if (this.hasChanged) {
        throw new Error('another server has changed it since this control plane was created. Create a new one.');
      }
      await sweepStaged(this.file);
      if (this.length === 0) {
        await this.rewrite([]);
        await syncFolder(path.dirname(this.folder));
        return false;
      }
      this.#handle = await fs.promises.open(this.file, 'r+');
      const isTorn = (await this.#handle.stat()).size > this.length;
      if (isTorn) await this.#handle.truncate(this.length);
      return isTorn;
    } catch (error) {
      await this.close();
      throw wrapError(`Cannot open the state file ${this.file}`, error);
    }
  }

  /** Resolves once the transaction is on disk. If it rejects, the journal is as it was. */
  async append(writes: Writes): Promise<void> {
    const handle = this.#handle;
    if (!handle) throw new Error('the control plane is closed');
    // Writes to a file that was removed or replaced would succeed, and be gone at the next start.
    if (fs.fstatSync(handle.fd).nlink === 0) {
      this.needsRewrite = true;
      throw new Error('the file was removed or replaced while in use');
    }
    const line = encodeLine(writes);
    const format = formatFor(writes);
    try {
      if (format > this.#format) {
        // On disk first, so that no earlier release can meet this line under a format that it trusts.
        fs.writeSync(handle.fd, encodeHeader(format, this.length), 0, HEADER_BYTES, 0);
        await handle.datasync();
        this.#format = format;
      }
      for (let written = 0; written < line.length; ) {
        written += fs.writeSync(handle.fd, line, written, line.length - written, this.length + written);
      }
      await handle.datasync();
    } catch (error) {
      this.needsRewrite = true;
      await handle.truncate(this.length).then(() => handle.datasync());
      this.needsRewrite = false;
      throw error;
    }
    this.length += line.length;
    try {
      // The header trails the data, so it never promises more than is on disk, and needs no sync of its own.
      fs.writeSync(handle.fd, encodeHeader(this.#format, this.length), 0, HEADER_BYTES, 0);
    } catch {
      // The transaction is safe all the same: a header that lags only proves less.
    }
  }

  /** Replaces the file, in one step, with one that holds only these transactions. */
  async rewrite(transactions: Writes[]): Promise<void> {
    const lines = transactions.map(encodeLine);
    const length = lines.reduce((sum, line) => sum + line.length, HEADER_BYTES);
    const staged = await StagedFile.write(this.file, [encodeHeader(this.#format, length), ...lines], 0o600);
    this.needsRewrite = true;
    await staged.install().finally(() => staged.discard());
    await this.#handle?.close();
    this.#handle = await fs.promises.open(this.file, 'r+');
    this.length = length;
    this.needsRewrite = false;
  }

  async close(): Promise<void> {
    await this.#handle?.close();
    if (this.#handle) this.#stampWhenRead = this.#stamp();
    this.#unlock?.();
    this.#handle = this.#unlock = undefined;
  }

  #stamp(): string | undefined {
    const stats = fs.statSync(this.file, { throwIfNoEntry: false });
    return stats && `${stats.ino} ${stats.size} ${stats.mtimeMs}`;
  }

  #refuseIfUnsafe(): void {
    refuseIfSwappable(this.folder, 'state folder', this.trusted);
    for (const target of [this.folder, this.file]) {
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
