import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../support/thrown.js';
import type { MemberStatus } from './api.js';
import type { KeyValue } from './etcd/api.js';
import { WatchCache } from './etcd/watch-cache.js';
import { decode, type MemberReport } from './formats.js';
import type { FleetStore } from './store.js';

const RETRY_MS = 200;

/** What the members have told etcd of themselves. */
export class MemberDirectory {
  readonly cache: WatchCache;
  readonly #decoded = new WeakMap<KeyValue, MemberReport>();

  constructor(private readonly store: FleetStore) {
    this.cache = new WatchCache(store.etcd, store.keys.members);
  }

  /** Keeps the directory current until the signal is aborted. It never rejects. */
  async watch(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.cache.watch(signal).catch(() => {});
      await sleep(RETRY_MS, undefined, { signal })
        .then(() => this.cache.read())
        .catch(() => {});
    }
  }

  /** The names that are claimed, in order. */
  get present(): string[] {
    return this.#namesUnder(this.store.keys.claims);
  }

  /** The revision at which a member claimed its name, if it is present. */
  claimOf(name: string): number | undefined {
    return this.cache.entries.get(this.store.keys.claims + name)?.revision;
  }

  /** A report that cannot be read says that, and tells of no push. */
  reportOf(name: string): MemberReport | undefined {
    const entry = this.cache.entries.get(this.store.keys.reports + name);
    if (!entry) return undefined;
    const report = this.#decoded.get(entry) ?? reportFrom(entry);
    this.#decoded.set(entry, report);
    return report;
  }

  /** Those that are away, and have reported nothing since this time. */
  awaySince(time: number): string[] {
    const known = this.#namesUnder(this.store.keys.reports);
    return known.filter((name) => this.claimOf(name) === undefined && (this.reportOf(name)?.time ?? 0) < time);
  }

  statuses(current: number): MemberStatus[] {
    const names = new Set([...this.present, ...this.#namesUnder(this.store.keys.reports)]);
    return [...names].sort().map((name) => {
      const { state = 'trying', version = 0, error, problems = [], healthy = null } = this.reportOf(name) ?? {};
      if (this.claimOf(name) === undefined)
        return { name, state: 'away', version, error: undefined, problems: [], healthy: null };
      const status = { name, state, version, error, problems, healthy };
      const isLate = version < current && state !== 'refused' && state !== 'trying';
      if (isLate) return { ...status, state: 'trying', error: `It has yet to take version ${current}.` };
      const reportedAt = this.cache.entries.get(this.store.keys.reports + name)?.revision ?? 0;
      if (state === 'in_sync' && reportedAt < (this.claimOf(name) ?? 0))
        return { ...status, state: 'trying', error: 'It has not reported since it connected.', healthy: null };
      return version > current && state !== 'trying' ? { ...status, state: 'ahead' } : status;
    });
  }

  #namesUnder(prefix: string): string[] {
    const keys = [...this.cache.entries.keys()].filter((key) => key.startsWith(prefix));
    return keys.map((key) => key.slice(prefix.length)).sort();
  }
}

function reportFrom(entry: KeyValue): MemberReport {
  try {
    return decode('report', entry);
  } catch (error) {
    return { state: 'refused', version: 0, error: messageOf(error), revert_after_ms: 0, time: 0 };
  }
}
