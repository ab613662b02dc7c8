import type { Version } from '../../config/commit/history.js';
import { readState, SILENT, versionsIn } from '../../config/stored-history.js';
import { Store } from '../../state/store.js';
import type { RecordsCopy } from './copies.js';
import type { HistoryUpdate } from './history-feed.js';

/** Long enough that `top` does not have the journal read at each sample. */
const KEPT_MS = 10_000;

/** The history as the dedicated thread knows it: from the journal, or from what it was sent if there is none. */
export class HistoryCopy {
  readonly #sent = new Map<string, string>();
  readonly #secretFiles = new Set<string>();
  #stateDir: string | undefined;
  #read: { store: Store; expiry: NodeJS.Timeout } | undefined;

  constructor(private readonly records: RecordsCopy) {}

  update({ stateDir, added, dropped, secretFiles }: HistoryUpdate): void {
    this.#stateDir = stateDir;
    for (const key of dropped) this.#sent.delete(key);
    for (const [key, json] of added) this.#sent.set(key, json);
    for (const name of secretFiles) this.#secretFiles.add(name);
  }

  list(count?: number): Version[] {
    const store = this.#stateDir ? this.#fromJournal(this.#stateDir) : this.#fromSent();
    return versionsIn(store, this.records, (name) => this.#secretFiles.has(name), count);
  }

  #fromJournal(folder: string): Store {
    clearTimeout(this.#read?.expiry);
    const expiry = setTimeout(() => (this.#read = undefined), KEPT_MS).unref();
    this.#read = { expiry, store: this.#read?.store.isCurrent ? this.#read.store : readState(folder) };
    return this.#read.store;
  }

  #fromSent(): Store {
    const store = new Store(undefined, SILENT);
    store.apply({ history: Array.from(this.#sent, ([key, json]) => [key, JSON.parse(json)]) });
    return store;
  }
}
