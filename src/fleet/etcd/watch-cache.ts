import type { Etcd, KeyValue, WatchEvent } from './api.js';

/** A copy of the keys under one prefix. A watch can stall unnoticed, so its users also call `read` at times. */
export class WatchCache {
  entries = new Map<string, KeyValue>();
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
    const hasGoneBack = revision < before;
    // The watch may have overtaken the read.
    if (revision < this.revision && !hasGoneBack) return false;
    this.entries = new Map(entries.map((entry) => [entry.key, entry]));
    this.revision = revision;
    this.onChange();
    return hasGoneBack;
  }

  /** Keeps it current from the last read on, until that fails or is aborted. */
  watch(signal: AbortSignal): Promise<never> {
    return this.etcd.watch(this.prefix, this.revision + 1, (events) => this.#apply(events), signal);
  }

  #apply(events: WatchEvent[]): void {
    const seen = this.revision;
    for (const { key, revision, entry } of events) {
      if (revision <= seen) continue;
      if (entry) this.entries.set(key, entry);
      else this.entries.delete(key);
      this.revision = revision;
    }
    this.onChange();
  }
}
