import path from 'node:path';
import { Accounts } from '../auth/accounts.js';
import type { Auth } from '../auth/api.js';
import { Approvals } from '../auth/approvals.js';
import { registerLogins } from '../auth/logins.js';
import { ConfigManager } from '../config/commit-path.js';
import { ImmediateHooks } from '../config/records/immediate-hooks.js';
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
import type { ControlPlaneOptions } from '../plane/options.js';
import { declarePrograms } from '../programs/program.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import { MetricTable } from '../records/metrics/table.js';
import { RecordTable } from '../records/records.js';
import { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { resolveTrusted } from '../system/folders.js';
import { AuditTrail } from './audit-trail.js';
import { HealthChecks } from './health.js';
import { isDebugging } from './logging.js';
import { ProcessGroup } from './processes.js';

/** The half of the server that knows no socket and no format, wired together. */
export class Core {
  readonly registry = new Registry();
  readonly events = new Events();
  readonly processes = new ProcessGroup(() => this.manager.config.version);
  /** Sends an event to the subscribers in every process. */
  readonly publish = this.processes.inAll('publish', (topic: string, data: unknown, required?: EventAccess) =>
    this.events.publish(topic, data, required),
  );
  readonly callCounts = new CallCounts();
  readonly store: Store;
  readonly records: RecordTable;
  readonly metrics: MetricTable;
  readonly manager: ConfigManager;
  readonly health: HealthChecks;
  readonly approvals: Approvals;
  readonly auth: Auth;
  readonly trail: AuditTrail;
  readonly audit: Audit;
  readonly jobs: Jobs;
  readonly dispatcher: Dispatcher;
  readonly #setGauges: () => void;

  /** @param onStatusChange called whenever `get_server_status` may have a new answer */
  constructor(
    options: ControlPlaneOptions,
    limits: Limits,
    log: Logger,
    private readonly onStatusChange: () => void,
  ) {
    const { registry, events } = this;
    const programs = declarePrograms(options.programs ?? {}, options.managedFiles ?? {});
    const stateDir = options.stateDir && path.resolve(options.stateDir);
    const store = new Store(stateDir, log, resolveTrusted(options.trustedFolders), {
      historyBytes: limits.maxHistoryBytes,
      onStatusChange: () => this.statusChanged(),
    });
    const records: RecordTable = new RecordTable(options.recordPrefix ?? 'proxy.config', (name) =>
      this.metrics.isTaken(name),
    );
    const scrub = (text: string): string => records.scrub(text);
    const announce = (topic: string, data?: object): void => {
      // Each process announces a host's change as it takes it.
      if (data && topic === 'hosts') events.publish(topic, data);
      else if (data) this.publish(topic, data);
      this.statusChanged();
    };
    this.store = store;
    this.records = records;
    this.metrics = new MetricTable((name) => records.entries.has(name), log, scrub);

    this.manager = new ConfigManager({
      store,
      records,
      programs,
      stateDir,
      isShared: options.shared ?? false,
      recordsFile: options.recordsFile && path.resolve(options.recordsFile),
      mostVersions: limits.maxHistory,
      actionTimeoutMs: limits.handlerTimeoutMs,
      log,
      announce,
    });
    for (const { name, timeoutMs } of programs.filter(
      (program) => program.hasOwnTimeout && program.timeoutMs > limits.handlerTimeoutMs,
    )) {
      log.warn(
        {},
        `${name}: its timeout_ms (${timeoutMs}) is above ${nameLimit(limits, 'handlerTimeoutMs')}, at which a caller's change is undone. Raise that too.`,
      );
    }

    this.health = new HealthChecks({
      processes: this.processes,
      isDraining: () => this.manager.drain.active,
      scrub: (text) => this.manager.context.programs.scrub(text),
    });
    for (const program of programs.filter((one) => one.has('verify')))
      this.health.checkInLeader(
        `program:${program.name}`,
        (signal) => program.run('verify', signal),
        program.timeoutMs,
      );

    const accounts = new Accounts(store);
    this.approvals = new Approvals(log);
    this.auth = authOf(accounts, this.approvals);

    this.trail = new AuditTrail(options.auditFile, log);
    const version = (): number => this.manager.config.version;
    this.audit = new Audit({ log, scrub, version, trail: this.trail, isDebugging: () => isDebugging(log) });
    this.jobs = new Jobs(events, limits, scrub);
    const outcomes = new Outcomes(limits, log, scrub);
    const slowCalls = new SlowCalls(log, onStatusChange);
    this.manager.showProblemsOf(store);
    this.manager.showProblemsOf(slowCalls);
    this.manager.showProblemsOf(new ImmediateHooks(records, log, onStatusChange));
    this.dispatcher = new Dispatcher({
      registry,
      events,
      limits,
      log,
      outcomes,
      slowCalls,
      counts: this.callCounts,
      jobs: this.jobs,
      audit: this.audit,
    });

    registerSession(registry);
    registerDiscover(registry);
    events.register(registry);
    this.jobs.register(registry);
    registerLogins(registry, accounts, this.approvals);
    this.#setGauges = this.#declareMetrics();
    this.#setGauges();
  }

  statusChanged(): void {
    this.#setGauges();
    this.onStatusChange();
  }

  /** None has a `read` function, so that all can be read while this thread is stuck. Returns what sets the gauges. */
  #declareMetrics(): () => void {
    const { metrics, callCounts } = this;
    const { config, drain } = this.manager;
    metrics.counterAt('sockctl.rpc.calls', 'Calls received', callCounts.calls);
    metrics.counterAt('sockctl.rpc.errors', 'Calls that failed', callCounts.errors);
    const version = metrics.gauge('sockctl.config.version', {
      description: 'The configuration version',
      replaceable: true,
    });
    const draining = metrics.gauge('sockctl.draining', { description: '1 while draining', replaceable: true });
    return () => {
      version.set(config.version);
      draining.set(Number(drain.active));
    };
  }
}

function authOf(accounts: Accounts, approvals: Approvals): Auth {
  return {
    users: () => accounts.users(),
    addUser: (name, password, role) => accounts.addUser(name, password, role),
    removeUser: (name) => accounts.removeUser(name),
    tokens: () => accounts.tokens(),
    createToken: (name, role) => accounts.createToken(name, role),
    revokeToken: (id) => accounts.revokeToken(id),
    requests: () => approvals.list(),
    approve: (role, id) => approvals.approve(role, id),
  };
}
