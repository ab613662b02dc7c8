// state/ keeps tables of JSON values in memory, and makes them durable in a journal.
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import { Mutex } from '../support/time.js';
import type { TrustedFolders } from '../system/folders.js';
import { Journal } from './journal.js';
import type { Writes } from './journal-format.js';

export type { Writes };

/** Below this size a journal is not worth compacting. */
const SMALLEST_TO_COMPACT = 1024 * 1024;
const KEYS_A_LINE = 1000;

/** Tables of JSON values, changed by transactions. With a folder they are durable, and without one only in memory. */
export class Store {
  /** Told of each transaction once it is durable. */
  onWrite: ((writes: Writes) => void) | undefined;
  readonly #tables = new Map<string, Map<string, unknown>>();
  readonly #journal: Journal | undefined;
  readonly #mutex = new Mutex();
  #compactAt = SMALLEST_TO_COMPACT;
  #isOpen = false;

  /** Reads the folder at once, so that stored values are there before anything is declared. */
  constructor(
    folder: string | undefined,
    private readonly log: Logger,
    trusted: TrustedFolders = [],
  ) {
    this.#journal = folder === undefined ? undefined : new Journal(folder, trusted);
    this.replace(this.#journal?.read() ?? []);
  }

  table<T>(name: string): ReadonlyMap<string, T> {
    const table = this.#tables.get(name) ?? new Map<string, unknown>();
    this.#tables.set(name, table);
    return table as Map<string, T>;
  }

  /** Locks the folder, and reads what other processes have stored in it. Tells whether they stored anything. */
  async takeOver(): Promise<boolean> {
    await this.#journal?.lock();
    if (!this.#journal?.hasChanged) return false;
    this.replace(this.#journal.read());
    return true;
  }

  async open(): Promise<void> {
    if (await this.#journal?.open()) {
      this.log.warn({ file: this.#journal?.file }, 'Dropped a write that was cut short, and never acknowledged');
    }
    this.#isOpen = true;
  }

  /**
   * Resolves once the transaction is durable and the tables show it.
   *
   * @throws ExecutionError 7003, with nothing changed
   */
  write(writes: Writes): Promise<void> {
    const written = this.#mutex.run(async () => {
      try {
        if (this.#journal && !this.#isOpen) throw new Error('the control plane is not listening');
        if (this.#journal?.needsRewrite) await this.#journal.rewrite(this.snapshot());
        await this.#journal?.append(writes);
      } catch (error) {
        const message = `The change could not be saved to ${this.#journal?.file}: ${messageOf(error)}.`;
        throw new ExecutionError(ProblemCode.NotSaved, message, { cause: error });
      }
      this.apply(writes);
      this.onWrite?.(writes);
    });
    void this.#mutex.run(() => this.#compactIfLong());
    return written;
  }

  close(): Promise<void> {
    return this.#mutex.run(async () => {
      this.#isOpen = false;
      await this.#journal?.close();
    });
  }

  /** All that is stored, as transactions. */
  snapshot(): Writes[] {
    const transactions: Writes[] = [];
    for (const [name, table] of this.#tables) {
      const entries = [...table];
      // A version or a file can be megabytes long, so each gets a line of its own.
      const step = name === 'records' ? KEYS_A_LINE : 1;
      for (let at = 0; at < entries.length; at += step) transactions.push({ [name]: entries.slice(at, at + step) });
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

  /** Waiting until the journal has doubled keeps the cost of a commit, on average, to that of its change. */
  async #compactIfLong(): Promise<void> {
    const journal = this.#journal;
    if (!journal || !this.#isOpen || journal.length < this.#compactAt) return;
    await journal
      .rewrite(this.snapshot())
      .catch((error) => this.log.warn({ err: error }, 'Could not compact the state file'));
    this.#compactAt = Math.max(SMALLEST_TO_COMPACT, 2 * journal.length);
  }
}

/** One transaction that does what these would in turn, without the tables that none of them changes. */
export function mergeWrites(...parts: Writes[]): Writes {
  const merged: Writes = {};
  for (const [table, entries] of parts.flatMap((part) => Object.entries(part))) {
    if (entries.length > 0) merged[table] = merged[table]?.concat(entries) ?? entries;
  }
  return merged;
}
