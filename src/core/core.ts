// core/ joins the layers below into one service, and offers features its ports.

import path from 'node:path';
import { Accounts } from '../auth/accounts.js';
import type { Auth } from '../auth/api.js';
import { Approvals } from '../auth/approvals.js';
import { registerLogins } from '../auth/logins.js';
import type { Route } from '../config/commit/pipeline.js';
import { CommitPath } from '../config/commit-path.js';
import { Audit } from '../dispatch/audit.js';
import { CallCounts } from '../dispatch/call-counts.js';
import { registerDiscover } from '../dispatch/discover.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import { type EventAccess, Events } from '../dispatch/events.js';
import { Jobs } from '../dispatch/jobs.js';
import { Outcomes } from '../dispatch/outcomes.js';
import { Registry } from '../dispatch/registry.js';
import { registerSession } from '../dispatch/session-method.js';
import { SlowCalls } from '../dispatch/slow-calls.js';
import { ProblemList } from '../problems/problems.js';
import { type Limits, resolveLimits } from '../protocol/limits.js';
import { MetricTable } from '../records/metrics/table.js';
import { RecordTable } from '../records/records.js';
import { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { resolveTrusted } from '../system/folders.js';
import { AuditTrail } from './audit-trail.js';
import { Bakes } from './bakes.js';
import { HealthChecks } from './health.js';
import { listenerSpecs } from './listener-specs.js';
import { isDebugging, loggerFor } from './logging.js';
import type { CoreOptions } from './options.js';
import type { Ports } from './ports.js';
import { ProcessGroup } from './processes.js';
import { Server } from './server.js';
import { addStatusMetrics } from './status-metrics.js';

export class Core implements Ports {
  readonly registry = new Registry();
  readonly problems = new ProblemList();
  readonly callCounts = new CallCounts();
  readonly processes = new ProcessGroup(() => this.commits.version);
  readonly #events = new Events();
  /** Sends an event to the subscribers in every process. */
  readonly publish = this.processes.inAll('publish', (topic: string, data: unknown, required?: EventAccess) =>
    this.#events.publish(topic, data, required),
  );
  readonly limits: Limits;
  readonly log: Logger;
  readonly stateDir: string | undefined;
  readonly store: Store;
  readonly records: RecordTable;
  readonly metrics: MetricTable;
  readonly commits: CommitPath;
  readonly bakes: Bakes;
  readonly health: HealthChecks;
  readonly auth: Auth;
  readonly audit: Audit;
  readonly dispatcher: Dispatcher;
  readonly server: Server;
  readonly #statusListeners: (() => void)[] = [];

  constructor(options: CoreOptions) {
    const { registry, problems, processes } = this;
    const events = this.#events;
    const limits = resolveLimits(options.limits);
    const specs = listenerSpecs(options);
    const log = loggerFor(options.logger);
    const stateDir = options.stateDir && path.resolve(options.stateDir);
    const onStatusChange = (): void => this.statusChanged();
    const store = new Store(stateDir, log, resolveTrusted(options.trustedFolders), {
      historyBytes: limits.maxHistoryBytes,
      onStatusChange,
    });
    const records: RecordTable = new RecordTable(options.recordPrefix ?? 'proxy.config', (name) =>
      this.metrics.isTaken(name),
    );
    const scrub = (text: string): string => records.scrub(text);
    const route: Route = (name, operation) => processes.inLeader(name, operation);
    this.limits = limits;
    this.log = log;
    this.stateDir = stateDir;
    this.store = store;
    this.records = records;
    this.metrics = new MetricTable((name) => records.entries.has(name), log, scrub);

    const commits = new CommitPath({
      store,
      records,
      problems,
      route,
      processes,
      prepareBake: (request, writes) => this.bakes.prepare(request, writes),
      hasStateDir: stateDir !== undefined,
      recordsFile: options.recordsFile && path.resolve(options.recordsFile),
      mostVersions: limits.maxHistory,
      actionTimeoutMs: limits.handlerTimeoutMs,
      log,
      onStatusChange,
      announce: (topic, data) => {
        // First, so that whoever hears of a change can look it up.
        this.statusChanged();
        // Each process announces a host's change as it takes it.
        if (data && topic === 'hosts') events.publish(topic, data);
        else if (data) this.publish(topic, data);
      },
    });
    this.commits = commits;
    this.health = new HealthChecks({
      processes,
      isDraining: () => commits.drain.active,
      isNotConfigured: () => problems.list().some(({ kind }) => kind === 'not_configured'),
      scrub: (text) => commits.scrub(text),
    });

    const accounts = new Accounts(store);
    const approvals = new Approvals(log);
    this.auth = authOf(accounts, approvals, route);

    const trail = new AuditTrail(options.auditFile, log);
    const audit = new Audit({ log, scrub, trail, version: () => commits.version, isDebugging: () => isDebugging(log) });
    const jobs = new Jobs(events, limits, scrub);
    const outcomes = new Outcomes(limits, log, scrub);
    const slowCalls = new SlowCalls(log, onStatusChange);
    const counts = this.callCounts;
    const dispatcher = new Dispatcher({ registry, events, limits, log, outcomes, slowCalls, counts, jobs, audit });
    this.audit = audit;
    this.dispatcher = dispatcher;
    this.server = new Server({
      options,
      specs,
      limits,
      log,
      store,
      commits,
      processes,
      trail,
      dispatcher,
      jobs,
      approvals,
    });

    this.bakes = new Bakes(this);

    registerSession(registry);
    registerDiscover(registry);
    events.register(registry);
    jobs.register(registry);
    registerLogins(registry, accounts, approvals);
    problems.add(store, slowCalls);
    addStatusMetrics(this);
  }

  /** For when all features are attached. Whatever is added from then on is the service's own. */
  attached(): void {
    this.commits.prepare();
    this.registry.provider = 'host';
  }

  statusChanged(): void {
    this.problems.announce(this.#statusListeners);
  }

  onStatusChange(listener: () => void): void {
    this.#statusListeners.push(listener);
  }
}

function authOf(accounts: Accounts, approvals: Approvals, route: Route): Auth {
  function write<Args extends unknown[], T>(name: string, work: (...args: Args) => Promise<T>): typeof work {
    const routed = route(`auth.${name}`, (_origin, ...args: Args) => work(...args));
    return (...args) => routed({}, ...args);
  }
  return {
    users: () => accounts.users(),
    addUser: write('addUser', accounts.addUser.bind(accounts)),
    removeUser: write('removeUser', accounts.removeUser.bind(accounts)),
    tokens: () => accounts.tokens(),
    createToken: write('createToken', accounts.createToken.bind(accounts)),
    revokeToken: write('revokeToken', accounts.revokeToken.bind(accounts)),
    requests: () => approvals.list(),
    approve: (role, id) => approvals.approve(role, id),
  };
}
