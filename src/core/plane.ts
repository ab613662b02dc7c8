import type { MethodDefinition } from '../dispatch/definition.js';
import type { Handler, MethodInfo, MethodOptions } from '../dispatch/method.js';
import { BUILT_IN } from '../dispatch/registry.js';
import { isOutcome } from '../protocol/call.js';
import { ExecutionError } from '../protocol/errors.js';
import type { Logger } from '../support/logger.js';
import { refuseUnknownKeys } from '../support/options.js';
import { ownUid } from '../system/folders.js';
import type { Address } from '../transport/listener-spec.js';
import type { CorePlane } from './api.js';
import type { Core } from './core.js';
import { MessageBus } from './messages.js';
import { AttachedDrain } from './service-drain.js';

const BUILT_IN_TOPICS = ['config', 'drain', 'hosts', 'jobs'];

/** The public API, which keeps the rest of the core out of a service's reach. */
export class Plane implements CorePlane {
  readonly records: Core['records'];
  readonly metrics: Core['metrics'];
  readonly config: CorePlane['config'];
  readonly hosts: CorePlane['hosts'];
  readonly drain: AttachedDrain;
  readonly health: Core['health'];
  readonly auth: Core['auth'];
  readonly processes: Core['processes'];
  readonly messages: MessageBus;
  readonly log: Logger;
  readonly #core: Core;

  constructor(core: Core) {
    const { records, commits, processes, limits, log } = core;
    this.#core = core;
    this.records = records;
    this.metrics = core.metrics;
    this.config = commits.config;
    this.hosts = commits.hosts;
    this.drain = new AttachedDrain(commits.drain, processes);
    this.health = core.health;
    this.auth = core.auth;
    this.processes = processes;
    this.messages = new MessageBus(processes, log, (text) => records.scrub(text), limits.handlerTimeoutMs);
    this.log = log;
  }

  method(name: string, options: object, handler: Handler<never>): void {
    const { registry } = this.#core;
    const isBuiltIn = registry.find(name)?.info.provider === BUILT_IN;
    registry.add(name, options as MethodOptions, handler);
    if (!isBuiltIn) return;
    registry.onReplace?.(name);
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
    this.#core.server.ownCalls.add(result);
    return result.finally(() => this.#core.server.ownCalls.delete(result));
  }

  check(): void {
    this.#core.commits.check();
    for (const { params } of this.#core.registry.list()) params.compile();
  }

  async runChecks(): Promise<string[]> {
    if (!this.#core.server.isListening) this.check();
    return this.#core.commits.runChecks();
  }

  listen(): Promise<Address[]> {
    return this.#core.server.listen();
  }

  reopenAuditFile(): void {
    this.#core.server.reopenAuditFile();
  }

  async close(): Promise<void> {
    await this.#core.server.close(() => this.health.stop());
    this.drain.detachAll();
    this.processes.stopMeasuring();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
