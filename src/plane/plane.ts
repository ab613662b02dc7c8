// plane/ joins the transports to the core, and is the `ControlPlane` that a host holds.
import path from 'node:path';
import { Cleanups } from '../core/cleanups.js';
import { Core } from '../core/core.js';
import { listenerSpecs } from '../core/listener-specs.js';
import { loggerFor } from '../core/logging.js';
import { MessageBus } from '../core/messages.js';
import { Transports } from '../core/server.js';
import { AttachedDrain } from '../core/service-drain.js';
import { addDiagnostics } from '../diagnostics/index.js';
import { DiagnosticsState } from '../diagnostics/shared-state.js';
import type { MethodDefinition } from '../dispatch/definition.js';
import type { Handler, MethodInfo, MethodOptions } from '../dispatch/method.js';
import { BUILT_IN } from '../dispatch/registry.js';
import type { FleetService } from '../fleet/service.js';
import type { Election } from '../processes/election.js';
import { isOutcome } from '../protocol/call.js';
import { ExecutionError } from '../protocol/errors.js';
import { type Limits, resolveLimits } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import { refuseUnknownKeys } from '../support/options.js';
import { ownUid } from '../system/folders.js';
import { registerService, registryRefusal, SERVICE_NAME } from '../system/service-registry.js';
import { Publisher } from '../thread/reads/publisher.js';
import type { Address, ListenerSpec } from '../transport/listener-spec.js';
import type { ControlPlane } from './api.js';
import { type ControlPlaneOptions, OPTION_NAMES } from './options.js';

type Sharing = typeof import('../processes/index.js');

const BUILT_IN_TOPICS = ['config', 'drain', 'hosts', 'jobs'];

/** The built-in methods, which are written against the public API and so are handed in from above. */
export interface BuiltIns {
  register(plane: ControlPlane): void;
  status(plane: ControlPlane): object;
}

/** The public API, and the order in which its parts start and stop. */
export class Plane implements ControlPlane {
  readonly records: Core['records'];
  readonly metrics: Core['metrics'];
  readonly config: ControlPlane['config'];
  readonly hosts: ControlPlane['hosts'];
  readonly drain: AttachedDrain;
  readonly health: Core['health'];
  readonly auth: Core['auth'];
  readonly processes: Core['processes'];
  readonly fleet: ControlPlane['fleet'];
  readonly messages: MessageBus;
  readonly log: Logger;
  readonly #core: Core;
  readonly #publisher: Publisher;
  readonly #limits: Limits;
  readonly #specs: ListenerSpec[];
  readonly #cleanups = new Cleanups();
  readonly #ownCalls = new Set<Promise<unknown>>();
  readonly #transports: Transports;
  readonly #election: Election | undefined;
  readonly #fleet: FleetService | undefined;
  #listening: Promise<Address[]> | undefined;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly options: ControlPlaneOptions,
    builtIns: BuiltIns,
  ) {
    refuseUnknownKeys('createControlPlane', options, OPTION_NAMES);
    const { name } = options;
    if (name !== undefined && (typeof name !== 'string' || !SERVICE_NAME.test(name)))
      throw new TypeError('name must be 1 to 64 letters, digits and . _ @ -, and start with a letter or a digit.');
    this.#limits = resolveLimits(options.limits);
    this.#specs = listenerSpecs(options);
    this.log = loggerFor(options.logger);
    const core = new Core(options, this.#limits, this.log, () => this.#sendStatus());
    this.#core = core;
    this.#publisher = new Publisher(core);
    const diagnostics = new DiagnosticsState();
    this.#transports = new Transports({
      core,
      options,
      limits: this.#limits,
      log: this.log,
      diagnostics,
      publisher: this.#publisher,
      ownCalls: this.#ownCalls,
      status: () => builtIns.status(this),
    });

    this.records = core.records;
    this.metrics = core.metrics;
    this.processes = core.processes;
    this.health = core.health;

    const { config, hosts, drain } = core.manager;
    const writeApis = { config, hosts, drain, auth: core.auth };
    const sharing = options.shared ? (require('../processes/index.js') as Sharing) : undefined;
    this.#election = sharing && this.#electionWith(sharing);
    const forwarded = sharing?.forwardWrites(writeApis, core.processes) ?? writeApis;
    this.config = forwarded.config;
    this.hosts = forwarded.hosts;
    this.auth = forwarded.auth;
    this.drain = new AttachedDrain(forwarded.drain, core.processes);
    this.messages = new MessageBus(
      core.processes,
      this.log,
      (text) => core.records.scrub(text),
      this.#limits.handlerTimeoutMs,
    );

    const joined =
      options.fleet &&
      (require('../fleet/index.js') as typeof import('../fleet/index.js')).joinFleet(
        core,
        options,
        this.#limits,
        this.log,
      );
    this.#fleet = joined?.service;
    this.fleet = joined?.fleet;

    builtIns.register(this);
    addDiagnostics(this, diagnostics, this.#limits, options.thread !== false);
    core.registry.provider = 'host';
  }

  method(name: string, options: object, handler: Handler<never>): void {
    const isBuiltIn = this.#core.registry.find(name)?.info.provider === BUILT_IN;
    this.#core.registry.add(name, options as MethodOptions, handler);
    if (!isBuiltIn) return;
    this.#publisher.methodReplaced(name);
    this.log.warn({ method: name }, "The service's own method takes the place of the built-in one");
  }

  addMethods(methods: Record<string, MethodDefinition>): void {
    const entries = Object.entries(methods);
    const invalid = entries.find(([, method]) => typeof method?.handler !== 'function');
    if (invalid) throw new TypeError(`${invalid[0]}: addMethods takes what defineMethod(options, handler) returns.`);
    for (const [name, { options, handler }] of entries) this.method(name, options, handler);
  }

  methods(): MethodInfo[] {
    return this.#core.registry.list().map(({ info }) => ({ ...info }));
  }

  async plugin(name: string, register: () => unknown): Promise<void> {
    const { registry } = this.#core;
    const outer = registry.provider;
    registry.provider = name;
    try {
      await register();
    } finally {
      registry.provider = outer;
    }
  }

  publish(topic: string, data: unknown, options: { access?: 'read' | 'write' } = {}): void {
    refuseUnknownKeys('publish', options, ['access']);
    const { access = 'read' } = options;
    if (!/^[\w.-]+$/.test(topic) || BUILT_IN_TOPICS.includes(topic)) {
      throw new TypeError(`${topic}: a topic is letters, digits and . _ -, and none of ${BUILT_IN_TOPICS.join(', ')}.`);
    }
    // Encoded now, so that data that cannot be sent is found out even while nobody listens.
    const copy: unknown = JSON.parse(JSON.stringify(data) ?? 'null', (_key, value) =>
      typeof value === 'string' ? this.records.scrub(value) : value,
    );
    this.#core.publish(topic, copy, { name: `event.${topic}`, access });
  }

  call(method: string, params?: unknown): Promise<unknown> {
    const peer = {
      uid: ownUid(),
      gid: process.getegid?.() ?? 0,
      groups: process.getgroups?.() ?? [],
      pid: process.pid,
    };
    const channel = this.#core.dispatcher.open({ roles: ['owner'], peer }, () => {});
    const result = new Promise((resolve, reject) => {
      channel.call({ method, params: structuredClone(params), id: 'host' }, (update) => {
        if (!isOutcome(update)) return;
        channel.close();
        if (update.kind === 'result') resolve(JSON.parse(update.json));
        else reject(new ExecutionError(update.error.data ?? [update.error]));
      });
    });
    this.#ownCalls.add(result);
    return result.finally(() => this.#ownCalls.delete(result));
  }

  check(): void {
    this.#core.manager.check();
    for (const { params } of this.#core.registry.list()) params.compile();
  }

  async runChecks(): Promise<string[]> {
    if (!this.#listening) this.check();
    return this.#core.manager.runChecks();
  }

  listen(): Promise<Address[]> {
    if (this.#closing) return Promise.reject(new Error('This control plane is closed. Create a new one.'));
    this.#listening ??= this.#start()
      .then((addresses) => this.#register(addresses))
      .catch(async (error) => {
        await this.#cleanups.run(this.log);
        this.#listening = undefined;
        throw error;
      });
    return this.#listening;
  }

  reopenAuditFile(): void {
    if (this.#listening && !this.#closing) this.#core.trail.open();
  }

  close(): Promise<void> {
    this.#closing ??= (async () => {
      await this.#listening?.catch(() => {});
      this.health.stop();
      await this.#cleanups.run(this.log);
      this.drain.detachAll();
      this.processes.stopMeasuring();
    })();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #start(): Promise<Address[]> {
    const { store, trail, manager } = this.#core;
    const cleanups = this.#cleanups;
    manager.check();
    if (this.#election) {
      trail.open();
      cleanups.push(() => trail.close());
      return this.#election.start(cleanups);
    }
    await this.#transports.lockSockets(this.#specs, cleanups);
    await store.open();
    cleanups.push(() => store.close());
    trail.open();
    cleanups.push(() => trail.close());
    cleanups.push(() => manager.stop());
    await manager.start();
    return this.#serveService(cleanups);
  }

  /** What only the process that holds the locks does. */
  #serveService(cleanups: Cleanups): Promise<Address[]> {
    this.#fleet?.start();
    cleanups.push(() => this.#fleet?.stop());
    return this.#transports.serve(this.#specs, cleanups);
  }

  #register(addresses: Address[]): Address[] {
    const { name, socket } = this.options;
    const [admin] = addresses;
    if (socket === false || !admin || !('socket' in admin)) return addresses;
    const reason = registryRefusal();
    if (reason) this.log.warn({ reason }, '"sockctl ls" and --service will not find this service');
    else this.#cleanups.push(registerService(name, path.resolve(admin.socket), this.#core.processes.socket));
    return addresses;
  }

  #electionWith({ Election, sharedPaths }: Sharing): Election {
    const paths = sharedPaths(this.options, this.#specs);
    const onStatusChange = (): void => this.#core.statusChanged();
    return new Election(
      { ...paths, core: this.#core, limits: this.#limits, log: this.log, onStatusChange },
      {
        lock: (cleanups) => this.#transports.lockSockets(this.#specs, cleanups),
        listen: (cleanups) => this.#serveService(cleanups),
        listenPrivately: async (path, cleanups) => {
          const endpoint = { ...paths.endpoint, path, lock: undefined, isPrivate: true };
          await this.#transports.serve([{ ...(this.#specs[0] as ListenerSpec), endpoint }], cleanups);
        },
      },
    );
  }

  #sendStatus(): void {
    this.#transports.sendStatus();
    this.#election?.sendStatus();
    this.#fleet?.reconcile();
  }
}
