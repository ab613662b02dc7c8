// state/ keeps tables of JSON values in memory, and makes them durable in a journal.
import type { StatusProblem } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import { Mutex } from '../support/time.js';
import { fileIdentity } from '../system/file-identity.js';
import type { TrustedFolders } from '../system/folders.js';
import { Journal } from './journal.js';
import type { Writes } from './journal-format.js';
import { load } from './load.js';
import { StateFolder } from './state-folder.js';

export type { Writes };

/** Below this size a journal is not worth compacting. */
const SMALLEST_TO_COMPACT = 1024 * 1024;
/** A line of a compacted journal ends once it has about this many characters. */
const LINE_LENGTH = 64 * 1024;
/** A poll, since a watch would end with the folder that it is on. */
const CHECK_MS = 1000;

interface StoreOptions {
  /** The limit on the history. By default all of it is read. */
  historyBytes?: number;
  /** Leaves the contents of files on disk. Such a store can append, and cannot write the journal anew. */
  withoutContents?: boolean;
  /** Called when `problems` has changed. */
  onStatusChange?(): void;
}

/** Tables of JSON values, changed by transactions. With a folder they are durable, and without one only in memory. */
export class Store {
  /** Told of each transaction once it is durable. */
  onWrite: ((writes: Writes) => void) | undefined;
  /** Why nothing can be saved, for as long as a lost folder cannot be restored. */
  problems: StatusProblem[] = [];
  readonly historyBytes: number;
  readonly #tables = new Map<string, Map<string, unknown>>();
  readonly #journal: Journal | undefined;
  readonly #mutex = new Mutex();
  #compactAt = SMALLEST_TO_COMPACT;
  #isOpen = false;
  /** Removes the history that was left out in reading. It goes before the next write, lest the history get a gap. */
  #trim: Writes | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Reads the folder at once, so that stored values are there before anything is declared. */
  constructor(
    folder: string | undefined,
    private readonly log: Logger,
    trusted: TrustedFolders = [],
    private readonly options: StoreOptions = {},
  ) {
    this.historyBytes = options.historyBytes ?? Number.POSITIVE_INFINITY;
    this.#journal = folder === undefined ? undefined : new Journal(new StateFolder(folder, trusted));
    this.#read();
  }

  table<T>(name: string): ReadonlyMap<string, T> {
    const table = this.#tables.get(name) ?? new Map<string, unknown>();
    this.#tables.set(name, table);
    return table as Map<string, T>;
  }

  /** For a store that only reads: whether nothing has been written since it did. */
  get isCurrent(): boolean {
    return !this.#journal?.hasChanged;
  }

  /** Locks the folder, and reads what other processes have stored in it. Tells whether they stored anything. */
  async takeOver(): Promise<boolean> {
    await this.#journal?.folder.lock();
    if (!this.#journal?.hasChanged) return false;
    this.#read();
    return true;
  }

  async open(): Promise<void> {
    const journal = this.#journal;
    if (!journal) return;
    const { file } = journal;
    if (await journal.open(() => this.snapshot()))
      this.log.warn({ file }, 'Dropped a write that was cut short, and never acknowledged');
    this.#isOpen = true;
    this.#watch(journal);
    if (!this.#trim) return;
    const versions = this.#trim.history?.length;
    this.log.warn(
      { file, versions },
      'Dropped the oldest versions, since the history was past limits.max_history_bytes',
    );
    // A leader may have sent them since.
    this.apply(this.#trim);
    await this.#mutex.run(() => this.#compact(journal));
  }

  /**
   * Resolves once the transaction is durable and the tables show it.
   *
   * @throws ExecutionError 7003, with nothing changed
   */
  write(writes: Writes): Promise<void> {
    const written = this.#mutex.run(async () => {
      await this.#withJournal(async (journal) => {
        await journal.append(this.#trim ? mergeWrites(this.#trim, writes) : writes);
        this.#trim = undefined;
      });
      this.apply(writes);
      this.onWrite?.(writes);
    });
    void this.#mutex.run(() => this.#compactIfLong());
    return written;
  }

  /**
   * Finds out whether a transaction could be saved now, and saves nothing.
   *
   * @throws what `write` would
   */
  checkWritable(writes: Writes): Promise<void> {
    return this.#mutex.run(() => this.#withJournal((journal) => journal.checkRoomFor(writes)));
  }

  close(): Promise<void> {
    return this.#mutex.run(async () => {
      this.#isOpen = false;
      this.problems = [];
      clearInterval(this.#timer);
      await this.#journal?.close();
    });
  }

  /** All that is stored, as transactions. */
  snapshot(): Writes[] {
    const transactions: Writes[] = [];
    for (const [name, table] of this.#tables) {
      let entries: Writes[string] = [];
      let length = LINE_LENGTH;
      for (const entry of table) {
        if (length >= LINE_LENGTH) {
          [entries, length] = [[], 0];
          transactions.push({ [name]: entries });
        }
        entries.push(entry);
        // A version or a file can be megabytes long, so each gets a line of its own.
        length += name === 'records' ? entry[0].length + JSON.stringify(entry[1]).length : LINE_LENGTH;
      }
    }
    return transactions;
  }

  /** Makes the tables hold these transactions alone, and saves nothing. */
  replace(transactions: Writes[]): void {
    for (const table of this.#tables.values()) table.clear();
    for (const writes of transactions) this.apply(writes);
  }

  /** Shows a transaction that is already saved. */
  apply(writes: Writes): void {
    for (const [name, entries] of Object.entries(writes)) {
      const table = this.table(name) as Map<string, unknown>;
      for (const [key, value] of entries) {
        if (value === null) table.delete(key);
        else table.set(key, value);
      }
    }
  }

  #read(): void {
    const loaded = this.#journal?.read((reader) => load(reader, this.historyBytes, this.options.withoutContents));
    // If the journal went away with the leader, a follower's copy is all that is left.
    if (loaded) this.replace([loaded.state]);
    this.#trim = loaded?.trim;
  }

  async #withJournal(write: (journal: Journal) => Promise<void>): Promise<void> {
    const journal = this.#journal;
    if (!journal) return;
    try {
      await this.#prepareToWrite(journal);
      await write(journal);
    } catch (error) {
      const message = `The change could not be saved to ${journal.file}: ${sentenceOf(error)}`;
      throw new ExecutionError(ProblemCode.NotSaved, message, { cause: error });
    }
  }

  async #prepareToWrite(journal: Journal): Promise<void> {
    if (!this.#isOpen) throw new Error('the control plane is not listening');
    // Someone who has touched the journal alone meant something by it, and is told that it had no effect.
    const isTamperedWith = this.problems.length === 0 && !journal.folder.hasLostLock && journal.isReplaced;
    await this.#restoreIfLost(journal);
    if (isTamperedWith) throw new Error('the file was removed or replaced while in use');
    if (journal.needsRewrite) await this.#rewrite(journal);
  }

  /** Without this, a state that is removed between two writes would be unguarded, and lost at the next start. */
  #watch(journal: Journal): void {
    let checksMissing = 0;
    clearInterval(this.#timer);
    this.#timer = setInterval(() => {
      // Whoever removed the journal alone may be about to remove the rest, or to put another in its place.
      checksMissing = fileIdentity(journal.file) ? 0 : checksMissing + 1;
      if (journal.folder.hasLostLock || checksMissing > 1 || this.problems.length > 0)
        this.#mutex.run(() => this.#restoreIfLost(journal)).catch(() => {});
    }, CHECK_MS).unref();
  }

  /** Brings back the folder, its lock and the whole state, if any was removed or replaced. */
  async #restoreIfLost(journal: Journal): Promise<void> {
    const { file, folder } = journal;
    if (!this.#isOpen || !(folder.hasLostLock || journal.isReplaced || this.problems.length > 0)) return;
    if (this.options.withoutContents) throw new Error('it was removed or replaced while in use');
    try {
      await folder.lock();
      const aside = journal.setAside();
      if (aside) this.log.warn({ file: aside }, "Another file had taken the state file's place, and was moved aside");
      await this.#rewrite(journal);
      await folder.syncName();
      this.log.warn({ file }, 'The state or its lock file was removed or replaced, and has been written again');
      this.#setProblem(undefined);
    } catch (error) {
      this.#setProblem(`The state in ${file} was removed or replaced, so no change can be saved: ${sentenceOf(error)}`);
      throw error;
    }
  }

  #setProblem(problem: string | undefined): void {
    if (Boolean(problem) === this.problems.length > 0) return;
    if (problem) this.log.error({}, problem);
    this.problems = problem ? [{ kind: 'storage', subject: 'state', message: problem }] : [];
    this.options.onStatusChange?.();
  }

  /** Waiting until the journal has doubled keeps the cost of a commit, on average, to that of its change. */
  async #compactIfLong(): Promise<void> {
    const journal = this.#journal;
    if (!journal || !this.#isOpen || this.options.withoutContents) return;
    if (journal.length >= this.#compactAt) await this.#compact(journal);
  }

  async #compact(journal: Journal): Promise<void> {
    try {
      if (journal.folder.hasLostLock || journal.isReplaced) return;
      await this.#rewrite(journal);
    } catch (error) {
      this.log.warn({ err: error }, 'Could not compact the state file');
    }
    this.#compactAt = Math.max(SMALLEST_TO_COMPACT, 2 * journal.length);
  }

  async #rewrite(journal: Journal): Promise<void> {
    if (this.options.withoutContents) throw new Error('only part of it was read');
    await journal.rewrite(this.snapshot());
    this.#trim = undefined;
  }
}

function sentenceOf(error: unknown): string {
  return messageOf(error).replace(/\.?$/, '.');
}

/** One transaction that does what these would in turn, without the tables that none of them changes. */
export function mergeWrites(...parts: Writes[]): Writes {
  const merged: Writes = {};
  for (const [table, entries] of parts.flatMap((part) => Object.entries(part))) {
    if (entries.length > 0) merged[table] = merged[table]?.concat(entries) ?? entries;
  }
  return merged;
}
