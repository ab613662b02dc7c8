import type { Etcd, KeyValue } from './etcd/api.js';
import {
  type DocumentRef,
  decode,
  decodeDocument,
  encode,
  type FleetDocument,
  type Keys,
  type Stored,
} from './formats.js';

const MOST_REASONS = 20;

/** The fleet's keys in etcd, as every member reads them. */
export class FleetStore {
  constructor(
    readonly etcd: Etcd,
    readonly keys: Keys,
  ) {}

  async entry(key: string): Promise<KeyValue | undefined> {
    return (await this.etcd.get(key)).entries[0];
  }

  async read<Kind extends 'current' | 'push' | 'history' | 'failure'>(kind: Kind): Promise<Stored<Kind> | undefined> {
    const entry = await this.entry(this.keys[kind]);
    return entry && decode(kind, entry);
  }

  async document(ref: DocumentRef): Promise<FleetDocument> {
    const key = this.keys.documents + ref.id;
    return decodeDocument(ref, key, (await this.entry(key))?.value);
  }

  /**
   * Ends a push without committing it, if it is still in progress. A commit swaps the same key, so only one of the two
   * can happen.
   *
   * @param reasons none if it is only a dry run that has ended
   */
  async abort(id: string, reasons: string[]): Promise<void> {
    const { etcd, keys } = this;
    const failure = encode('failure', { id, time: new Date().toISOString(), reasons: reasons.slice(0, MOST_REASONS) });
    const operations = [
      { delete: keys.push },
      { delete: keys.documents + id },
      ...(reasons.length > 0 ? [{ put: keys.failure, value: failure }] : []),
    ];
    for (;;) {
      const entry = await this.entry(keys.push);
      if (!entry || decode('push', entry).id !== id) return;
      if ((await etcd.transact([entry], operations)).succeeded) return;
    }
  }
}
