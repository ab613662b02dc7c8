// Sends each write to the leader, so that a host can make it in any process.
import type { Auth } from '../auth/api.js';
import type { Config } from '../config/api.js';
import type { Origin } from '../config/commit/pipeline.js';
import type { Drain } from '../config/traffic/drain.js';
import type { Hosts } from '../config/traffic/hosts.js';
import type { ProcessGroup } from '../core/processes.js';
import { isMap } from '../support/values.js';

interface WriteApis {
  config: Config;
  hosts: Hosts;
  drain: Drain;
  auth: Auth;
}

/** For each method that only the leader can run, where its `origin` stands among the arguments, if it has one. */
type Forwarded<T> = Partial<Record<keyof T, number | null>>;

export function forwardWrites({ config, hosts, drain, auth }: WriteApis, processes: ProcessGroup): WriteApis {
  function forward<T extends object>(name: string, target: T, methods: Forwarded<T>): T {
    const replaced = new Map<unknown, unknown>();
    for (const [method, originAt] of Object.entries<number | null | undefined>(methods)) {
      const run = processes.inLeader(`${name}.${method}`, (origin, ...args: unknown[]) => {
        if (typeof originAt === 'number') args[originAt] = origin;
        return Reflect.apply(target[method as keyof T] as () => Promise<unknown>, target, args);
      });
      replaced.set(method, async (...args: unknown[]) => {
        const origin = typeof originAt === 'number' ? (args.splice(originAt)[0] as Origin | undefined) : undefined;
        return run(origin ?? {}, ...args.map(withPairsListed));
      });
    }
    return new Proxy(target, {
      get(_target, key) {
        const value: unknown = replaced.get(key) ?? Reflect.get(target, key);
        if (typeof value === 'function' && !replaced.has(key)) replaced.set(key, value.bind(target));
        return replaced.get(key) ?? value;
      },
    });
  }

  return {
    config: forward('config', config, {
      commit: 1,
      add: 3,
      remove: 3,
      rollback: 1,
      reload: 1,
      confirm: null,
      contents: null,
      render: null,
      drift: null,
    }),
    hosts: forward('hosts', hosts, { set: 2 }),
    drain: forward('drain', drain, { start: 1, stop: 0 }),
    auth: forward('auth', auth, { addUser: null, removeUser: null, createToken: null, revokeToken: null }),
  };
}

/** A commit's records may be any iterable, and an iterator cannot be sent. */
function withPairsListed(request: unknown): unknown {
  if (!isMap(request) || !isMap(request.records) || !(Symbol.iterator in request.records)) return request;
  return { ...request, records: [...(request.records as Iterable<unknown>)] };
}
