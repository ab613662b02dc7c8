import path from 'node:path';
import { Accounts } from '../auth/accounts.js';
import type { Auth } from '../auth/api.js';
import { Approvals } from '../auth/approvals.js';
import { registerLogins } from '../auth/logins.js';
import { Configuration } from '../config/configuration.js';
import { DrainState } from '../config/drain.js';
import { ManagedFiles } from '../config/files/managed-files.js';
import { HostTable } from '../config/hosts.js';
import { Pipeline } from '../config/pipeline.js';
import { Audit } from '../dispatch/audit.js';
import { registerDiscover } from '../dispatch/discover.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import { Events } from '../dispatch/events.js';
import { Jobs } from '../dispatch/jobs.js';
import { Outcomes } from '../dispatch/outcomes.js';
import { Registry } from '../dispatch/registry.js';
import type { Limits } from '../protocol/limits.js';
import { MetricTable } from '../records/metrics.js';
import { RecordTable } from '../records/records.js';
import { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { AuditTrail, isDebugging } from './logging.js';
import type { ControlPlaneOptions } from './options.js';

/** The half of the server that knows no socket and no format, wired together. */
export class Core {
  readonly registry = new Registry();
  readonly events = new Events();
  readonly store: Store;
  readonly records: RecordTable;
  readonly metrics: MetricTable;
  readonly config: Configuration;
  readonly hosts: HostTable;
  readonly drain: DrainState;
  readonly approvals: Approvals;
  readonly auth: Auth;
  readonly trail: AuditTrail;
  readonly audit: Audit;
  readonly jobs: Jobs;
  readonly dispatcher: Dispatcher;

  /** @param onStatusChange called whenever `get_server_status` may have a new answer */
  constructor(options: ControlPlaneOptions, limits: Limits, log: Logger, onStatusChange: () => void) {
    const { registry, events } = this;
    const store = new Store(options.stateDir && path.resolve(options.stateDir), log);
    const records: RecordTable = new RecordTable(
      options.recordPrefix ?? 'proxy.config',
      (name) => !!this.metrics.find(name),
    );
    const scrub = (text: string): string => records.scrub(text);
    const announce = (topic: string, data?: object): void => {
      if (data) events.publish(topic, data);
      onStatusChange();
    };
    this.store = store;
    this.records = records;
    this.metrics = new MetricTable((name) => records.entries.has(name));

    const scene = {
      record: (name: string) => records.entries.get(name)?.value,
      hosts: () => this.hosts.view(),
      draining: () => this.drain.active,
    };
    const files = new ManagedFiles(options.managedFiles ?? {}, store, records, scene, log);
    const pipeline = new Pipeline(store, files, limits.handlerTimeoutMs, log, scrub, onStatusChange);
    this.hosts = new HostTable(store, pipeline, log, (host) => announce('hosts', host));
    this.drain = new DrainState(pipeline, (data) => announce('drain', data));
    this.config = new Configuration({
      ...{ records, files, pipeline, store, log },
      recordsFile: options.recordsFile && path.resolve(options.recordsFile),
      mostVersions: limits.maxHistory,
      announce: (version) => announce('config', version),
    });

    const accounts = new Accounts(store);
    this.approvals = new Approvals(log);
    this.auth = authOf(accounts, this.approvals);

    this.trail = new AuditTrail(options.auditFile, log);
    const version = (): number => this.config.version;
    this.audit = new Audit({ log, scrub, version, trail: this.trail, isDebugging: () => isDebugging(log) });
    this.jobs = new Jobs(events, limits, scrub);
    const outcomes = new Outcomes(limits, log, scrub);
    this.dispatcher = new Dispatcher({ registry, events, limits, log, outcomes, jobs: this.jobs, audit: this.audit });

    registry.addProtocol(
      'rpc.session',
      { description: 'Keep this connection open for more requests', need: 'none' },
      () => {},
    );
    registerDiscover(registry);
    events.register(registry);
    this.jobs.register(registry);
    registerLogins(registry, accounts, this.approvals);
    this.#countCalls();
  }

  #countCalls(): void {
    const { metrics, dispatcher, config, drain } = this;
    metrics.counter('sockctl.rpc.calls', { description: 'Calls received', read: () => dispatcher.calls });
    metrics.counter('sockctl.rpc.errors', { description: 'Calls that failed', read: () => dispatcher.errors });
    metrics.gauge('sockctl.config.version', { description: 'The configuration version', read: () => config.version });
    metrics.gauge('sockctl.draining', { description: '1 while draining', read: () => Number(drain.active) });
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
