/// <reference lib="esnext.disposable" preserve="true" />
import type { Auth } from '../auth/api.js';
import type { Config } from '../config/api.js';
import type { Hosts } from '../config/traffic/hosts.js';
import type { MethodDefinition } from '../dispatch/definition.js';
import type { Handler, MethodInfo, MethodOptions, Params } from '../dispatch/method.js';
import type { AnySchema } from '../protocol/schema/types.js';
import type { Metrics } from '../records/metrics/api.js';
import type { Records } from '../records/records.js';
import type { Logger } from '../support/logger.js';
import type { Address } from '../transport/listener-spec.js';
import type { Health } from './health.js';
import type { Messages } from './messages.js';
import type { Processes } from './processes.js';
import type { ServiceDrain } from './service-drain.js';

/** All of a `ControlPlane` that no feature adds. */
export interface CorePlane extends AsyncDisposable {
  readonly records: Records;
  readonly metrics: Metrics;
  readonly config: Config;
  readonly hosts: Hosts;
  readonly drain: ServiceDrain;
  readonly health: Health;
  readonly messages: Messages;
  readonly auth: Auth;
  readonly processes: Processes;
  readonly log: Logger;

  /**
   * Registers a method. Handlers run one at a time, async ones too, unless they are `concurrent`.
   *
   * @example
   * plane.method('cache_size', { access: 'read', concurrent: true }, () => ({ pages: cache.size }));
   */
  method<const Schema extends AnySchema | undefined = undefined>(
    name: string,
    options: MethodOptions<Schema>,
    handler: Handler<Params<Schema>>,
  ): void;
  /** Registers each method that `defineMethod` made, under its key. */
  addMethods(methods: Record<string, MethodDefinition>): void;
  methods(): MethodInfo[];
  /** Runs `register`, and credits the methods that it adds to the plugin `name`. */
  plugin(name: string, register: () => unknown): Promise<void>;
  /** Sends an event to the subscribers of `topic` who have the access that it needs: `read` by default. */
  publish(topic: string, data: unknown, options?: { access?: 'read' | 'write' }): void;
  /** Calls a method from within the process, as the owner: queued, checked and audited like any other call. */
  call(method: string, params?: unknown): Promise<unknown>;

  /** Throws for whatever would stop `listen`, and for a bad schema. It touches no socket and changes nothing. */
  check(): void;
  /**
   * Renders every managed file and runs each `check` command, changing nothing. Resolves to notes on what they could
   * not see.
   */
  runChecks(): Promise<string[]>;
  /** Resolves once the sockets accept, with where they are. */
  listen(): Promise<Address[]>;
  /** Opens the audit file anew, after it has been rotated. */
  reopenAuditFile(): void;
  /** Lets calls in progress finish, removes the sockets and releases the locks. */
  close(): Promise<void>;
}
