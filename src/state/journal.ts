import fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { codeOf, messageOf, wrapError } from '../support/thrown.js';
import { fileIdentity } from '../system/file-identity.js';
import { StagedFile, sweepStaged } from '../system/staged-file.js';
import { encodeHeader, encodeLine, formatFor, HEADER_BYTES, JournalReader, type Writes } from './journal-format.js';
import type { StateFolder } from './state-folder.js';

/** A commit knows only at its end all that it will save. */
const SPARE_BYTES = 1024;

/** The state folder's one file, to which each transaction is appended and synced. */
export class Journal {
  readonly file: string;
  /** Where the last whole transaction ends. */
  length = 0;
  #format = 1;
  #handle: FileHandle | undefined;
  #identity: string | undefined;
  #stampWhenRead: string | undefined;
  /** Set when the file may differ from what we hold, so that it must be rewritten. */
  needsRewrite = false;

  constructor(readonly folder: StateFolder) {
    this.file = folder.journal;
  }

  /** Takes no lock and changes nothing. Undefined if there is no journal yet. */
  read<T>(load: (reader: JournalReader) => T): T | undefined {
    this.length = 0;
    this.#stampWhenRead = undefined;
    if (!this.folder.isReadable()) return undefined;
    this.#stampWhenRead = this.#stamp();
    let fd: number | undefined;
    try {
      fd = fs.openSync(this.file, 'r');
      const reader = new JournalReader(fd);
      const loaded = load(reader);
      ({ format: this.#format, length: this.length } = reader);
      return loaded;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      // A write by another process can put the header ahead of the bytes that we read.
      if (this.hasChanged) return this.read(load);
      // Nothing was read, so the file must not pass for one that we know.
      this.#stampWhenRead = undefined;
      const advice = 'Nothing was changed. Restore it from a backup, or move it away to start from the defaults.';
      throw new Error(`Cannot read the state file ${this.file}: ${messageOf(error)}. ${advice}`, { cause: error });
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }

  /** Whether another process has written since `read`. */
  get hasChanged(): boolean {
    return this.#stamp() !== this.#stampWhenRead;
  }

  /** Whether the path no longer leads to what we wrote. Further writes would succeed, and be gone at the next start. */
  get isReplaced(): boolean {
    if (!this.#handle) return false;
    if (fileIdentity(this.file) !== this.#identity) return true;
    return !this.needsRewrite && fs.fstatSync(this.#handle.fd).size !== this.length;
  }

  /**
   * Locks the folder. Tells whether an unfinished write had to be dropped.
   *
   * @param state what to write if there is no journal
   */
  async open(state: () => Writes[]): Promise<boolean> {
    await this.folder.lock();
    try {
      if (this.hasChanged) {
        throw new Error('another server has changed it since this control plane was created. Create a new one.');
      }
      await sweepStaged(this.file);
      if (this.length === 0) {
        await this.rewrite(state());
        await this.folder.syncName();
        return false;
      }
      this.#handle = await fs.promises.open(this.file, 'r+');
      this.#identity = fileIdentity(this.file);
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
    const line = encodeLine(writes);
    const format = formatFor(writes);
    try {
      if (format > this.#format) {
        // On disk first, so that no earlier release can meet this line under a format that it trusts.
        fs.writeSync(handle.fd, encodeHeader(format, this.length), 0, HEADER_BYTES, 0);
        await handle.datasync();
        this.#format = format;
      }
      await this.#writeAtEnd(handle, line);
    } catch (error) {
      await this.#dropEnd(handle);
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

  /** Writes more blanks than the transaction needs, and removes them. After a kill they pass for a write cut short. */
  async checkRoomFor(writes: Writes): Promise<void> {
    const handle = this.#handle;
    if (!handle) throw new Error('the control plane is closed');
    const blanks = Buffer.alloc(encodeLine(writes).length + SPARE_BYTES, ' ');
    await this.#writeAtEnd(handle, blanks).finally(() => this.#dropEnd(handle));
  }

  async #writeAtEnd(handle: FileHandle, bytes: Buffer): Promise<void> {
    for (let written = 0; written < bytes.length; ) {
      written += fs.writeSync(handle.fd, bytes, written, bytes.length - written, this.length + written);
    }
    await handle.datasync();
  }

  /** Removes what follows the last whole transaction. */
  async #dropEnd(handle: FileHandle): Promise<void> {
    this.needsRewrite = true;
    await handle.truncate(this.length).then(() => handle.datasync());
    this.needsRewrite = false;
  }

  /** Moves away a file that someone else put in the journal's place, and tells where to. */
  setAside(): string | undefined {
    if (!this.isReplaced || !fs.existsSync(this.file)) return undefined;
    const aside = `${this.file}.replaced-${Date.now()}`;
    fs.renameSync(this.file, aside);
    return aside;
  }

  /** Replaces the file, in one step, with one that holds only these transactions. It encodes one at a time. */
  async rewrite(transactions: Iterable<Writes>): Promise<void> {
    let format = this.#format;
    let length = HEADER_BYTES;
    function* lines(): Generator<Buffer> {
      yield encodeHeader(format, length);
      for (const writes of transactions) {
        const line = encodeLine(writes);
        format = Math.max(format, formatFor(writes));
        length += line.length;
        yield line;
      }
    }
    // macOS marks files with attributes of its own, which we cannot copy there, and which must not stop a compaction.
    const staged = await StagedFile.write(this.file, lines(), 0o600, {
      dropsAttributes: process.platform === 'darwin',
    });
    let handle: FileHandle | undefined;
    try {
      handle = await fs.promises.open(staged.path, 'r+');
      await handle.write(encodeHeader(format, length), 0, HEADER_BYTES, 0);
      await handle.datasync();
      const identity = fileIdentity(staged.path);
      // Writing can take long enough for another server to have come.
      if (this.folder.hasLostLock) throw new Error('the folder was removed or replaced while in use');
      await staged.install().finally(() => {
        if (!staged.isInstalled) return;
        [this.#handle, handle] = [handle, this.#handle];
        this.#identity = identity;
        this.#format = format;
        this.length = length;
        this.needsRewrite = true;
      });
      this.needsRewrite = false;
    } finally {
      await handle?.close();
      await staged.discard();
    }
  }

  async close(): Promise<void> {
    if (this.#handle) this.#stampWhenRead = this.isReplaced ? 'not ours' : this.#stamp();
    await this.#handle?.close();
    this.#handle = undefined;
    this.folder.unlock();
  }

  #stamp(): string | undefined {
    const stats = fs.statSync(this.file, { throwIfNoEntry: false });
    return stats && `${stats.ino} ${stats.size} ${stats.mtimeMs}`;
  }
}
