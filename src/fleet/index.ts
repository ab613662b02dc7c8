// fleet/ shares one configuration among machines through etcd: push/ makes a push, and member/ follows it.
import { checkAccess } from '../config/request.js';
import type { Ports } from '../core/ports.js';
import type { Fleet, FleetChange, FleetOptions, PushOptions } from './api.js';
import { FleetService } from './service.js';

export function attachFleet(ports: Ports, options: FleetOptions): Fleet {
  const { processes } = ports;
  const service = new FleetService(options, ports);
  ports.problems.add(service);
  ports.onStatusChange(() => service.reconcile());
  ports.server.whileServing((cleanups) => {
    service.start();
    cleanups.push(() => service.stop());
  });
  // A leader's pushes end with its service. A follower's run in the leader, which must be told.
  const closing = new AbortController();
  ports.server.whileListening((cleanups) => cleanups.push(() => processes.role === 'follower' && closing.abort()));
  // Only the leader of a shared service is a member.
  const push = processes.inLeader('fleet.push', (origin, change: FleetChange, how?: PushOptions) =>
    service.push(change, how, origin),
  );
  const diff = processes.inLeader('fleet.diff', (_origin, change: FleetChange) => service.diff(change));
  const abort = processes.inLeader('fleet.abort', (origin) => service.abort(origin));
  const status = processes.inLeader('fleet.status', () => service.status());
  const history = processes.inLeader('fleet.history', () => service.history());
  const changes = processes.inLeader('fleet.changes', (_origin, version: number) => service.changes(version));
  const exported = processes.inLeader('fleet.export', (_origin, version?: number) =>
    service.export(version ?? undefined),
  );
  const forget = processes.inLeader('fleet.forget', (_origin, member: string) => service.forget(member));
  return {
    push: async (change, how, { who, progress, isOwner = true, signal = closing.signal } = {}) => {
      if ('templates' in change) checkAccess(change, { isOwner });
      const origin = { ...(who && { who }), ...(progress && { progress }) };
      return push({ ...origin, signal: AbortSignal.any([closing.signal, signal]) }, change, how);
    },
    diff: (change) => diff({}, change),
    abort: (origin = {}) => abort(origin),
    status: () => status({}),
    history: () => history({}),
    changes: (version) => changes({}, version),
    export: (version) => exported({}, version),
    forget: (member) => forget({}, member),
  };
}
