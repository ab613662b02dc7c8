// etcd/ is a small client of etcd, with only what the fleet needs. Keys and values are text.

export interface EtcdOptions {
  /** Such as `http://127.0.0.1:2379`. When one fails, the next is used. */
  endpoints: readonly string[];
  user?: string | undefined;
  /** The path of a file that holds the user's password. */
  passwordFile?: string | undefined;
  /** The paths of PEM files. */
  tls?: { ca?: string | undefined; cert?: string | undefined; key?: string | undefined } | undefined;
}

export interface KeyValue {
  key: string;
  value: string;
  /** The revision that last wrote it. */
  revision: number;
  lease: string | undefined;
}

/** A key that was written or, with no entry, deleted. */
export interface WatchEvent {
  key: string;
  revision: number;
  entry: KeyValue | undefined;
}

/** That a key has this value or, with undefined, does not exist. */
export interface Condition {
  key: string;
  value: string | undefined;
}

export type TxnOperation = { put: string; value: string; lease?: string | undefined } | { delete: string };

/**
 * A call that fails on one endpoint is made again on the next. So a transaction whose reply was lost may report that
 * its conditions failed, and a caller who needs to know must read again. Every call has a time limit, and rejects with
 * an error that names the cause and says what to do.
 */
export interface Etcd {
  /** A linearizable read, with the store's revision. */
  get(
    key: string,
    options?: { prefix?: boolean; keysOnly?: boolean },
  ): Promise<{ revision: number; entries: KeyValue[] }>;
  transact(conditions: Condition[], operations: TxnOperation[]): Promise<{ succeeded: boolean; revision: number }>;
  grant(seconds: number): Promise<string>;
  renew(lease: string): Promise<{ isAlive: boolean; revision: number }>;
  /** A lease that has already ended is no error. */
  revoke(lease: string): Promise<void>;
  /**
   * Reports the changes under a prefix from a revision on, those of one revision together. It rejects once it cannot
   * go on: when it is aborted or compacted, when its connection ends, and when another call gives up on its endpoint.
   */
  watch(prefix: string, from: number, onEvents: (events: WatchEvent[]) => void, signal: AbortSignal): Promise<never>;
  /** Ends the calls in progress and closes the connections. A later call opens new ones. */
  close(): void;
}
