import { digestOf } from '../../config/commit/contents.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { FleetVersion } from '../api.js';
import type { Condition, TxnOperation } from '../etcd/api.js';
import { type ActivePush, encode, type FleetDocument } from '../formats.js';
import type { FleetStore } from '../store.js';
import { MOST_VERSIONS } from '../versions.js';
import type { PushBase } from './next-document.js';

/** etcd takes 1.5 MiB in a request, and the rest of ours needs some of that. */
const LONGEST_DOCUMENT = 1.5 * 1024 * 1024 - 32 * 1024;
/** etcd takes 128 operations in a transaction. What is left over is cleared by a later push. */
const MOST_CLEARED = 100;

type WavePosition = Pick<ActivePush, 'up_to' | 'first' | 'wave' | 'waves' | 'round'>;

/** All that one push writes to etcd. Each write is a compare-and-swap, so it fails once anyone has ended the push. */
export class PushWriter {
  push: ActivePush;
  /** The revision of the last write, or one after it. */
  revision = 0;
  readonly #text: string;

  constructor(
    private readonly store: FleetStore,
    private readonly base: PushBase,
    private readonly lease: string,
    document: FleetDocument,
    identity: Pick<ActivePush, 'id' | 'member' | 'roster' | 'wants_diffs'>,
  ) {
    this.#text = encode('document', document);
    const bytes = Buffer.byteLength(this.#text);
    if (bytes > LONGEST_DOCUMENT) {
      const message = `With this push, the fleet's whole configuration would be ${bytes} bytes, and etcd has room for ${LONGEST_DOCUMENT}. Send large files some other way.`;
      throw new ExecutionError(ProblemCode.ValueRefused, message);
    }
    const ref = { version: document.version, digest: digestOf(this.#text) };
    this.push = { ...identity, ...ref, up_to: '', wave: 0, waves: 0, round: 0, beat: 0 };
  }

  /** False if another push has begun, or has been committed, since the base was read. */
  async begin(): Promise<boolean> {
    const { etcd, keys } = this.store;
    const value = encode('push', this.push);
    const { succeeded, revision } = await etcd.transact(
      [
        { key: keys.push, value: undefined },
        { key: keys.current, value: this.base.currentText },
      ],
      [
        { put: keys.documents + this.push.id, value: this.#text },
        { put: keys.push, value, lease: this.lease },
      ],
    );
    this.revision = revision;
    return succeeded || (await this.store.entry(keys.push))?.value === value;
  }

  /** False if the push has ended. If it rejects, it may be called again with the same position. */
  async update(position: Partial<WavePosition>): Promise<boolean> {
    const { etcd, keys } = this.store;
    const next = { ...this.push, ...position, beat: this.push.beat + 1 };
    const put = { put: keys.push, value: encode('push', next), lease: this.lease };
    const { succeeded, revision } = await etcd.transact([this.#isOurs], [put]);
    if (!succeeded && (await this.store.entry(keys.push))?.value !== put.value) return false;
    this.push = next;
    this.revision = revision;
    return true;
  }

  /** The commit point. Unless it gives true, only `isCommitted` can tell, since a reply can be lost. */
  async commit(summary: Omit<FleetVersion, 'version'>): Promise<boolean> {
    const { etcd, keys } = this.store;
    const { version, id, digest } = this.push;
    const versions = [{ version, id, digest, ...summary }, ...this.base.history];
    const dropped = versions.splice(MOST_VERSIONS).slice(0, MOST_CLEARED);
    const { succeeded } = await etcd.transact(
      [this.#isOurs],
      [
        { put: keys.current, value: encode('current', { version, id, digest }) },
        { put: keys.history, value: encode('history', { versions }) },
        { delete: keys.push },
        { delete: keys.failure },
        ...dropped.map((old) => ({ delete: keys.documents + old.id })),
      ],
    );
    return succeeded;
  }

  async isCommitted(): Promise<boolean> {
    return (await this.store.history()).some(({ id }) => id === this.push.id);
  }

  /** Removes the documents of pushes whose member died, and the reports of these members. */
  async clear(retired: string[]): Promise<void> {
    const { etcd, keys } = this.store;
    const wanted = new Set(
      [this.push, this.base.current ?? this.push, ...this.base.history].map(({ id }) => keys.documents + id),
    );
    const { entries } = await etcd.get(keys.documents, { prefix: true, keysOnly: true });
    const unwanted = [
      ...entries.map(({ key }) => key).filter((key) => !wanted.has(key)),
      ...retired.map((name) => keys.reports + name),
    ];
    const operations = unwanted.slice(0, MOST_CLEARED).map((key): TxnOperation => ({ delete: key }));
    if (operations.length > 0) await etcd.transact([this.#isOurs], operations);
  }

  /** Holds until anyone else has written or ended the push. */
  get #isOurs(): Condition {
    return { key: this.store.keys.push, value: encode('push', this.push) };
  }
}
