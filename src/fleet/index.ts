// Joins the fleet to a plane. It is loaded only for a plane that has the option.
import path from 'node:path';
import type { Core } from '../core/core.js';
import type { ControlPlaneOptions } from '../plane/options.js';
import { failedWith, succeeded } from '../protocol/call.js';
import { ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import type { Fleet, FleetChange, PushOptions } from './api.js';
import { FleetService } from './service.js';

export function joinFleet(
  core: Core,
  options: ControlPlaneOptions,
  limits: Limits,
  log: Logger,
): { service: FleetService; fleet: Fleet } {
  const { manager, processes, health } = core;
  const service = new FleetService(options.fleet as NonNullable<typeof options.fleet>, {
    manager,
    log,
    stateDir: options.stateDir && path.resolve(options.stateDir),
    actionTimeoutMs: limits.handlerTimeoutMs,
    onStatusChange: () => core.statusChanged(),
    async failedChecks() {
      const failed = (await health.run()).checks.filter(({ outcome }) => outcome !== 'passed');
      return failed.map(({ name, message }) => `The health check ${name} failed${message ? `: ${message}` : '.'}`);
    },
    audit(action: string, { id }: { id: string }, error?: unknown) {
      const outcome = error
        ? failedWith({ code: ProblemCode.FleetPushFailed, message: messageOf(error) })
        : succeeded(null);
      core.audit.write({ name: 'fleet' }, { method: 'fleet', params: undefined }, outcome, {
        action,
        push: id,
      });
    },
  });
  manager.showProblemsOf(service);
  // Only the leader of a shared service is a member.
  const push = processes.inLeader('fleet.push', (origin, change: FleetChange, how?: PushOptions) =>
    service.push(change, how, origin),
  );
  const diff = processes.inLeader('fleet.diff', (_origin, change: FleetChange) => service.diff(change));
  const abort = processes.inLeader('fleet.abort', (origin) => service.abort(origin));
  const status = processes.inLeader('fleet.status', () => service.status());
  const history = processes.inLeader('fleet.history', () => service.history());
  const fleet: Fleet = {
    push: (change, how, origin = {}) => push(origin, change, how),
    diff: (change) => diff({}, change),
    abort: (origin = {}) => abort(origin),
    status: () => status({}),
    history: () => history({}),
  };
  return { service, fleet };
}
