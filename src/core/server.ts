import path from 'node:path';
import type { DiagnosticsState } from '../diagnostics/shared-state.js';
import { whoIs } from '../dispatch/session.js';
import type { ControlPlaneOptions } from '../plane/options.js';
import type { Limits } from '../protocol/limits.js';
import { load } from '../support/load.js';
import type { Logger } from '../support/logger.js';
import { folderRefusal, permissionRefusal } from '../system/permission-refusals.js';
import { DedicatedThread } from '../thread/dedicated-thread.js';
import type { Publisher } from '../thread/reads/publisher.js';
import type { Address, ListenerSpec, Transport } from '../transport/listener-spec.js';
import { lockSocket } from '../transport/unix-socket.js';
import type { Cleanups } from './cleanups.js';
import type { Core } from './core.js';
import { isDebugging } from './logging.js';

interface Dependencies {
  core: Core;
  options: ControlPlaneOptions;
  limits: Limits;
  log: Logger;
  diagnostics: DiagnosticsState;
  publisher: Publisher;
  /** The calls in progress that the host made itself. Stopping waits for them too. */
  ownCalls: ReadonlySet<Promise<unknown>>;
  /** The result of `get_server_status`. */
  status(): object;
}

/** Starts a plane's transports, on the dedicated thread or on this one, and stops them together. */
export class Transports {
  /** The leader of a shared service has two: for the service's sockets, and for its private one. */
  readonly #running = new Set<Transport>();

  constructor(private readonly context: Dependencies) {}

  /** Gives each dedicated thread the status that it is to show while this thread is stuck. */
  sendStatus(): void {
    for (const transport of this.#running) if (transport instanceof DedicatedThread) transport.sendStatus();
  }

  /** @throws InUseError */
  async lockSockets(specs: ListenerSpec[], cleanups: Cleanups): Promise<void> {
    refuseUnpermitted(specs);
    const { socket, lockFile } = this.context.options;
    for (const [at, { endpoint }] of specs.entries()) {
      // The service manager guards a socket that it passed in.
      if ('port' in endpoint || endpoint.fd !== undefined) continue;
      const chosen = at === 0 && socket !== false ? lockFile : undefined;
      const file = path.resolve(chosen ?? `${endpoint.path.replace(/\.sock$/, '')}.lock`);
      cleanups.push(await lockSocket(endpoint, file));
    }
  }

  async serve(specs: ListenerSpec[], cleanups: Cleanups): Promise<Address[]> {
    refuseUnpermitted(specs);
    const transport = this.#makeTransport(specs);
    this.#running.add(transport);
    const addresses = await transport.start().catch((error) => {
      this.#running.delete(transport);
      throw error;
    });
    cleanups.push(() => this.#stopAll());
    return addresses;
  }

  async #stopAll(): Promise<void> {
    const { core, limits, log, ownCalls } = this.context;
    const { approvals, jobs } = core;
    const transports = [...this.#running];
    if (transports.length === 0) return;
    // A job may have no end, so closing waits only so long for it.
    const grace = setTimeout(() => jobs.stop(), limits.closeGraceMs);
    approvals.stop();
    await Promise.all([...transports.map((transport) => transport.stop()), Promise.allSettled(ownCalls)]).finally(
      () => {
        clearTimeout(grace);
        for (const transport of transports) this.#running.delete(transport);
      },
    );
    jobs.stop();
    await jobs.cleanedUp(log);
  }

  #makeTransport(specs: ListenerSpec[]): Transport {
    const { core, options, limits, log, diagnostics, publisher, status } = this.context;
    const { dispatcher: service, audit } = core;
    const transportOptions = { specs, limits, unref: options.unref ?? false, handsOver: Boolean(options.shared) };
    if (options.thread === false) {
      const { Listeners } = load('the listeners', (): typeof import('../transport/listeners.js') =>
        require('../transport/listeners.js'),
      );
      return new Listeners(transportOptions, service, log);
    }
    return new DedicatedThread(transportOptions, {
      service,
      log,
      diagnostics,
      status,
      local: () => publisher.connect(),
      isDebugging: () => isDebugging(log),
      audit: (caller, call, outcome) => audit.write(whoIs(caller), call, outcome),
    });
  }
}

/** The dedicated thread is outside Node's permission model, and must not do for the host what the host may not. */
function refuseUnpermitted(specs: ListenerSpec[]): void {
  for (const { endpoint } of specs) {
    const isOursToMake = 'path' in endpoint && endpoint.fd === undefined;
    const refusal = permissionRefusal('net') ?? (isOursToMake && folderRefusal(path.dirname(endpoint.path)));
    const place = 'path' in endpoint ? endpoint.path : `${endpoint.host}:${endpoint.port}`;
    if (refusal) throw new Error(`Cannot listen on ${place}: ${refusal}`);
  }
}
