import path from 'node:path';
import type { Approvals } from '../auth/approvals.js';
import type { CommitPath } from '../config/commit-path.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import type { Jobs } from '../dispatch/jobs.js';
import type { Service } from '../protocol/call.js';
import type { Limits } from '../protocol/limits.js';
import type { Store } from '../state/store.js';
import { load } from '../support/load.js';
import type { Logger } from '../support/logger.js';
import { folderRefusal, permissionRefusal } from '../system/permission-refusals.js';
import { registerService, registryRefusal, SERVICE_NAME } from '../system/service-registry.js';
import type { Address, ListenerSpec, Transport } from '../transport/listener-spec.js';
import type { TransportOptions } from '../transport/listeners.js';
import { lockSocket } from '../transport/unix-socket.js';
import type { AuditTrail } from './audit-trail.js';
import { Cleanups } from './cleanups.js';
import type { CoreOptions } from './options.js';
import type { ProcessGroup } from './processes.js';
import type { ServingWork } from './worker-ports.js';

interface Dependencies {
  options: CoreOptions;
  specs: ListenerSpec[];
  limits: Limits;
  log: Logger;
  store: Store;
  commits: CommitPath;
  processes: ProcessGroup;
  trail: AuditTrail;
  dispatcher: Dispatcher;
  jobs: Jobs;
  approvals: Approvals;
}

/** Starts the service's parts in their order, and stops them in reverse. Each step adds its undoing to `cleanups`. */
export class Server {
  /** How this process comes to serve, if not by taking the locks for itself. Another may then take its sockets over. */
  startUp: ((cleanups: Cleanups) => Promise<Address[]>) | undefined;
  /** Where the listeners run. By default that is on this thread. */
  makeTransport = (options: TransportOptions, service: Service): Transport => {
    const { Listeners } = load('the listeners', (): typeof import('../transport/listeners.js') =>
      require('../transport/listeners.js'),
    );
    return new Listeners(options, service, this.context.log);
  };
  /** The calls in progress that the service made itself. Stopping waits for them too. */
  readonly ownCalls = new Set<Promise<unknown>>();
  /** Where features listen while this process serves. `listen` gives these after the listeners' own. */
  readonly otherAddresses: (() => Address)[] = [];
  readonly #firstWorkers: ((cleanups: Cleanups) => void)[] = [];
  readonly #workers: ServingWork[] = [];
  readonly #ownWorkers: ((cleanups: Cleanups) => unknown)[] = [];
  readonly #transports = new Set<Transport>();
  readonly #cleanups = new Cleanups();
  #listening: Promise<Address[]> | undefined;
  #closing: Promise<void> | undefined;

  constructor(private readonly context: Dependencies) {
    const { name } = context.options;
    if (name !== undefined && (typeof name !== 'string' || !SERVICE_NAME.test(name)))
      throw new TypeError('name must be 1 to 64 letters, digits and . _ @ -, and start with a letter or a digit.');
  }

  get specs(): readonly ListenerSpec[] {
    return this.context.specs;
  }

  get isListening(): boolean {
    return this.#listening !== undefined;
  }

  get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  /** Adds work that every process starts within the call to `listen`, before anything is waited for. */
  onListen(start: (cleanups: Cleanups) => void): void {
    this.#firstWorkers.push(start);
  }

  /** Adds work that only the process which holds the locks does. It starts just before the sockets open. */
  whileServing(start: ServingWork): void {
    this.#workers.push(start);
  }

  /** Adds work that every process does, from when its sockets are open. `listen` waits for it to have started. */
  whileListening(start: (cleanups: Cleanups) => unknown): void {
    this.#ownWorkers.push(start);
  }

  listen(): Promise<Address[]> {
    if (this.#closing) return Promise.reject(new Error('This control plane is closed. Create a new one.'));
    this.#listening ??= this.#start()
      .then(async (addresses) => {
        await Promise.all(this.#ownWorkers.map((start) => start(this.#cleanups)));
        return this.#register(addresses);
      })
      .catch(async (error) => {
        await this.#cleanups.run(this.context.log);
        this.#listening = undefined;
        throw error;
      });
    return this.#listening;
  }

  reopenAuditFile(): void {
    if (this.#listening && !this.#closing) this.context.trail.open();
  }

  /** @param first runs once a start in progress has ended */
  close(first: () => void): Promise<void> {
    this.#closing ??= (async () => {
      await this.#listening?.catch(() => {});
      first();
      await this.#cleanups.run(this.context.log);
    })();
    return this.#closing;
  }

  /** @throws InUseError */
  async lock(cleanups: Cleanups): Promise<void> {
    const { specs, options } = this.context;
    refuseUnpermitted(specs);
    for (const [at, { endpoint }] of specs.entries()) {
      // The service manager guards a socket that it passed in.
      if ('port' in endpoint || endpoint.fd !== undefined) continue;
      const chosen = at === 0 && options.socket !== false ? options.lockFile : undefined;
      const file = path.resolve(chosen ?? `${endpoint.path.replace(/\.sock$/, '')}.lock`);
      cleanups.push(await lockSocket(endpoint, file));
    }
  }

  /** For the process that holds the locks. */
  async serve(cleanups: Cleanups): Promise<Address[]> {
    for (const start of this.#workers) await start(cleanups, this.context.dispatcher);
    const addresses = await this.open(this.context.specs, cleanups);
    return [...addresses, ...this.otherAddresses.map((address) => address())];
  }

  /** Opens these listeners. All that are open stop together. */
  async open(specs: ListenerSpec[], cleanups: Cleanups): Promise<Address[]> {
    const { options, limits, dispatcher } = this.context;
    refuseUnpermitted(specs);
    const handsOver = this.startUp !== undefined;
    const transport = this.makeTransport({ specs, limits, unref: options.unref ?? false, handsOver }, dispatcher);
    this.#transports.add(transport);
    const addresses = await transport.start().catch((error) => {
      this.#transports.delete(transport);
      throw error;
    });
    cleanups.push(() => this.#stopTransports());
    return addresses;
  }

  async #start(): Promise<Address[]> {
    const { store, trail, commits } = this.context;
    const cleanups = this.#cleanups;
    commits.check();
    for (const start of this.#firstWorkers) start(cleanups);
    if (!this.startUp) {
      await this.lock(cleanups);
      await store.open();
      cleanups.push(() => store.close());
    }
    trail.open();
    cleanups.push(() => trail.close());
    if (this.startUp) return this.startUp(cleanups);
    cleanups.push(() => commits.stop());
    await commits.start();
    return this.serve(cleanups);
  }

  #register(addresses: Address[]): Address[] {
    const { options, processes, log } = this.context;
    const [admin] = addresses;
    if (options.socket === false || !admin || !('socket' in admin)) return addresses;
    const reason = registryRefusal();
    if (reason) log.warn({ reason }, '"sockctl ls" and --service will not find this service');
    else this.#cleanups.push(registerService(options.name, path.resolve(admin.socket), processes.socket));
    return addresses;
  }

  async #stopTransports(): Promise<void> {
    const { approvals, jobs, limits, log } = this.context;
    const transports = [...this.#transports];
    if (transports.length === 0) return;
    // A job may have no end, so closing waits only so long for it.
    const grace = setTimeout(() => jobs.stop(), limits.closeGraceMs);
    approvals.stop();
    await Promise.all([...transports.map((transport) => transport.stop()), Promise.allSettled(this.ownCalls)]).finally(
      () => {
        clearTimeout(grace);
        for (const transport of transports) this.#transports.delete(transport);
      },
    );
    jobs.stop();
    await jobs.cleanedUp(log);
  }
}

/** A transport on a worker is outside Node's permission model, and must not do what the service may not. */
function refuseUnpermitted(specs: ListenerSpec[]): void {
  for (const { endpoint } of specs) {
    const isOursToMake = 'path' in endpoint && endpoint.fd === undefined;
    const refusal = permissionRefusal('net') ?? (isOursToMake && folderRefusal(path.dirname(endpoint.path)));
    const place = 'path' in endpoint ? endpoint.path : `${endpoint.host}:${endpoint.port}`;
    if (refusal) throw new Error(`Cannot listen on ${place}: ${refusal}`);
  }
}
