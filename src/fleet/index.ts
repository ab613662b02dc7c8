// fleet/ shares one configuration among machines through etcd: push/ makes a push, and member/ follows it.
import { checkAccess } from '../config/request.js';
import type { Ports } from '../core/ports.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { messageOf } from '../support/thrown.js';
import type { Fleet, FleetChange, FleetOptions, PushOptions } from './api.js';
import { FleetService } from './service.js';
import { changesOf, exportOf, historyOf } from './version-views.js';

export function attachFleet(ports: Ports, options: FleetOptions): Fleet {
  const { processes } = ports;
  const service = new FleetService(options, ports);
  const { context } = service;
  ports.problems.add(service);
  ports.onStatusChange(() => service.reconcile());
  ports.server.whileServing((cleanups) => {
    service.start();
    cleanups.push(() => service.stop());
  });
  // A leader's pushes end with its service. A follower's run in the leader, which must be told.
  const closing = new AbortController();
  ports.server.whileListening((cleanups) => cleanups.push(() => processes.role === 'follower' && closing.abort()));

  /** Only the leader of a shared service is a member. */
  const inLeader: typeof processes.inLeader = (name, operation) =>
    processes.inLeader(name, (...args) => operation(...args).catch(throwAsFleetError));
  const push = inLeader('fleet.push', (origin, change: FleetChange, how?: PushOptions) =>
    service.push(change, how, origin),
  );
  const diff = inLeader('fleet.diff', (_origin, change: FleetChange) => service.pusher.diff(change));
  const abort = inLeader('fleet.abort', (origin) => service.abort(origin));
  const status = inLeader('fleet.status', () => service.status());
  const history = inLeader('fleet.history', () => historyOf(context));
  const changes = inLeader('fleet.changes', (_origin, version: number) => changesOf(context, version));
  const exported = inLeader('fleet.export', (_origin, version?: number) => exportOf(context, version ?? undefined));
  const forget = inLeader('fleet.forget', (_origin, member: string) => context.store.forget(member));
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

/** What is neither a refusal nor a caller's mistake comes from etcd's client. */
function throwAsFleetError(error: unknown): never {
  if (error instanceof ExecutionError || error instanceof TypeError) throw error;
  throw new ExecutionError(ProblemCode.FleetUnavailable, `The fleet is out of reach. ${messageOf(error)}`);
}
