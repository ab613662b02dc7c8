import type { Change, Entry, Etcd } from './api.js';

/** A copy of the keys under one prefix. Its watch is only a hint, so whoever relies on it also calls `read`. */
export class Mirror {
  entries = new Map<string, Entry>();
  /** The revision that it shows. 0 until it is first read. */
  revision = 0;

  constructor(
    private readonly etcd: Etcd,
    private readonly prefix: string,
    private readonly onChange: () => void = () => {},
  ) {}

  /** Tells whether etcd has gone back to an earlier revision, as after a restore. A watch is then of no use. */
  async read(): Promise<boolean> {
    const before = this.revision;
    const { revision, entries } = await this.etcd.get(this.prefix, { prefix: true });
    const hasFallen = revision < before;
    // The watch may have overtaken the read.
    if (revision < this.revision && !hasFallen) return false;
    this.entries = new Map(entries.map((entry) => [entry.key, entry]));
    this.revision = revision;
    this.onChange();
    return hasFallen;
  }

  /** Keeps it current from the last read on, until that fails or is aborted. */
  watch(signal: AbortSignal): Promise<never> {
    return this.etcd.watch(this.prefix, this.revision + 1, (changes) => this.#apply(changes), signal);
  }

  #apply(changes: Change[]): void {
    const seen = this.revision;
    for (const { key, revision, entry } of changes) {
      if (revision <= seen) continue;
      if (entry) this.entries.set(key, entry);
      else this.entries.delete(key);
      this.revision = revision;
    }
    this.onChange();
  }
}
