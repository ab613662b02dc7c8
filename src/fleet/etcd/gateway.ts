// etcd's API over its JSON gateway. Bytes are base64 there, 64-bit numbers are strings, and false and 0 are left out.
import type { Condition, Etcd, EtcdOptions, KeyValue, TxnOperation, WatchEvent } from './api.js';
import { Cluster } from './cluster.js';
import type { GatewayMessage } from './endpoint.js';
import { EtcdError, STATUS } from './errors.js';

interface WireKeyValue {
  key: string;
  value?: string;
  mod_revision?: string;
  lease?: string;
}

export function connectEtcd(options: EtcdOptions, timeoutMs: number): Etcd {
  const cluster = new Cluster(options, timeoutMs);
  return {
    async get(key, { prefix, keysOnly } = {}) {
      const response = await cluster.call('/v3/kv/range', {
        ...(prefix ? rangeOf(key) : { key: encode(key) }),
        keys_only: keysOnly,
      });
      return { revision: revisionOf(response), entries: ((response.kvs ?? []) as WireKeyValue[]).map(entryOf) };
    },
    async transact(conditions, operations) {
      const response = await cluster.call('/v3/kv/txn', {
        compare: conditions.map(compareOf),
        success: operations.map(requestOf),
      });
      return { succeeded: response.succeeded === true, revision: revisionOf(response) };
    },
    async grant(seconds) {
      return String((await cluster.call('/v3/lease/grant', { TTL: seconds })).ID);
    },
    async renew(lease) {
      const response = await cluster.call('/v3/lease/keepalive', { ID: lease });
      // Renewing a lease that has ended succeeds, with no TTL.
      return { isAlive: Number(response.TTL) > 0, revision: revisionOf(response) };
    },
    async revoke(lease) {
      await cluster.call('/v3/lease/revoke', { ID: lease }).catch((error) => {
        if (!(error instanceof EtcdError && error.status === STATUS.notFound)) throw error;
      });
    },
    watch(prefix, from, onEvents, signal) {
      const onMessage = (message: GatewayMessage): void => {
        if (Array.isArray(message.events)) onEvents(message.events.map(eventOf));
      };
      return cluster.stream(
        '/v3/watch',
        { create_request: { ...rangeOf(prefix), start_revision: String(from) } },
        onMessage,
        signal,
      );
    },
    close: () => cluster.close(),
  };
}

/** The gateway ignores a field that it does not know, so a misspelt field here would make a write unconditional. */
function compareOf({ key, value }: Condition): object {
  const target =
    value === undefined ? { target: 'CREATE', create_revision: '0' } : { target: 'VALUE', value: encode(value) };
  return { key: encode(key), result: 'EQUAL', ...target };
}

function requestOf(operation: TxnOperation): object {
  if ('delete' in operation) return { request_delete_range: { key: encode(operation.delete) } };
  return { request_put: { key: encode(operation.put), value: encode(operation.value), lease: operation.lease } };
}

function rangeOf(prefix: string): object {
  const end = prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  return { key: encode(prefix), range_end: encode(end) };
}

function eventOf({ type, kv }: { type?: string; kv: WireKeyValue }): WatchEvent {
  const entry = entryOf(kv);
  return { key: entry.key, revision: entry.revision, entry: type === 'DELETE' ? undefined : entry };
}

function entryOf({ key, value = '', mod_revision, lease }: WireKeyValue): KeyValue {
  return { key: decode(key), value: decode(value), revision: Number(mod_revision ?? 0), lease };
}

function revisionOf({ header }: GatewayMessage): number {
  return Number((header as { revision?: string }).revision ?? 0);
}

function encode(text: string): string {
  return Buffer.from(text).toString('base64');
}

function decode(base64: string): string {
  return Buffer.from(base64, 'base64').toString();
}
