import path from 'node:path';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { messageOf } from '../support/thrown.js';
import type { Etcd, KeyValue } from './etcd/api.js';
import {
  type DocumentRef,
  decode,
  decodeDocument,
  encode,
  type FleetDocument,
  type History,
  type Keys,
  type Stored,
} from './formats.js';

const MOST_REASONS = 20;

/** The fleet's keys in etcd, as every member reads them. */
export class FleetStore {
  readonly #documents = new Map<string, FleetDocument>();

  constructor(
    readonly etcd: Etcd,
    readonly keys: Keys,
  ) {}

  async entry(key: string): Promise<KeyValue | undefined> {
    return (await this.etcd.get(key)).entries[0];
  }

  async read<Kind extends 'current' | 'push' | 'history' | 'failure'>(kind: Kind): Promise<Stored[Kind] | undefined> {
    const entry = await this.entry(this.keys[kind]);
    return entry && decode(kind, entry);
  }

  /** Newest first. */
  async history(): Promise<History> {
    return (await this.read('history'))?.versions ?? [];
  }

  /**
   * The last push, if it ended with its member's lease. A commit, an abort and a push in progress each leave a key
   * that is as new as the push's document, so it is a lost push whose document is newer than them all.
   */
  async lostPush(): Promise<{ id: string; reasons: string[] } | undefined> {
    const { members, documents } = this.keys;
    const root = `${path.posix.dirname(members)}/`;
    const { entries } = await this.etcd.get(root, { prefix: true, keysOnly: true });
    const [last, before] = entries
      .filter(({ key }) => !key.startsWith(members))
      .sort((a, b) => b.revision - a.revision);
    if (!last?.key.startsWith(documents) || last.revision === before?.revision) return undefined;
    const id = last.key.slice(documents.length);
    const [entry, history] = await Promise.all([this.entry(last.key), this.history()]);
    if (!entry || history.some((version) => version.id === id)) return undefined;
    const { comment } = decode('document', entry);
    return { id, reasons: [`Its member stopped or lost etcd before the commit. It was ${comment}`] };
  }

  async document(ref: DocumentRef): Promise<FleetDocument> {
    const key = this.keys.documents + ref.id;
    return decodeDocument(ref, key, (await this.entry(key))?.value);
  }

  /** Keeps the two that were last asked for, which on a member are the current one and that of the push. */
  async cachedDocument(ref: DocumentRef): Promise<FleetDocument> {
    const key = `${ref.version} ${ref.digest}`;
    const document = this.#documents.get(key) ?? (await this.document(ref));
    this.#documents.delete(key);
    this.#documents.set(key, document);
    for (const oldest of [...this.#documents.keys()].slice(0, -2)) this.#documents.delete(oldest);
    return document;
  }

  async forget(member: string): Promise<void> {
    const { etcd, keys } = this;
    const report = await this.entry(keys.reports + member);
    const isAway = { key: keys.claims + member, value: undefined };
    const { succeeded } = await etcd.transact([isAway], [{ delete: keys.reports + member }]);
    if (succeeded && report) return;
    const message = succeeded
      ? `The fleet has no member ${member}. "sockctl fleet status" lists them.`
      : `${member} is connected, so it cannot be forgotten. Stop it first, or take "fleet" out of its config.`;
    throw new ExecutionError(ProblemCode.ValueRefused, message);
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
      try {
        if ((await etcd.transact([entry], operations)).succeeded) return;
      } catch (error) {
        // A full etcd takes no transaction, but the push also ends with its lease.
        if (!entry.lease || !messageOf(error).includes('space exceeded')) throw error;
        await etcd.revoke(entry.lease);
      }
    }
  }
}
