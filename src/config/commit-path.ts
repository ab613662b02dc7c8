// config/ changes configuration: commit/ is the one path, and the other folders hold its participants.

import type { Program } from '../programs/program.js';
import { Programs } from '../programs/programs.js';
import { TemplateUse } from '../programs/template-use.js';
import type { RecordTable } from '../records/records.js';
import type { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { Confirmation } from './commit/confirmation.js';
import { History } from './commit/history.js';
import { Pipeline } from './commit/pipeline.js';
import { Configuration } from './config.js';
import type { ConfigContext, ProblemSource } from './context.js';
import { endValues } from './expiry.js';
import { RecordValues } from './records/record-values.js';
import { Renames } from './records/renames.js';
import { Rules } from './records/rules.js';
import { TemporaryValues } from './records/temporary-values.js';
import { undoIfOverdue } from './rollback.js';
import { StartUp } from './start-up.js';
import { DrainState } from './traffic/drain.js';
import { HostTable } from './traffic/hosts.js';
import { Versions } from './versions.js';

interface ManagerOptions {
  store: Store;
  records: RecordTable;
  programs: readonly Program[];
  stateDir: string | undefined;
  isShared: boolean;
  recordsFile: string | undefined;
  mostVersions: number;
  actionTimeoutMs: number;
  log: Logger;
  /** Called when the status may have changed, with an event's data if there is one. */
  announce(topic: string, data?: object): void;
}

/** Joins the commit path, its participants and its callers, and starts and stops them. */
export class ConfigManager {
  readonly config: Configuration;
  readonly hosts: HostTable;
  readonly drain: DrainState;
  readonly context: ConfigContext;
  readonly startUp: StartUp;

  constructor(options: ManagerOptions) {
    const { store, records, stateDir, recordsFile, actionTimeoutMs, log, announce } = options;
    const onStatusChange = (): void => announce('config');
    const pipeline = new Pipeline(
      { store, log, actionTimeoutMs, scrub: (text, more) => this.context.programs.scrub(text, more) },
      onStatusChange,
    );
    const templates = new TemplateUse(() => this.context.programs);
    this.hosts = new HostTable(store, pipeline, templates, log, (host) => announce('hosts', host));
    this.drain = new DrainState({
      store,
      hasStateDir: stateDir !== undefined,
      isShared: options.isShared,
      pipeline,
      templates,
      log,
      announce: (data) => announce('drain', data),
    });
    const renames = new Renames(store, records);
    const values = new RecordValues(store, records, renames);
    const temporary = new TemporaryValues(store, renames, {
      queue: pipeline.queue,
      mustWait: () => this.context.confirmation.pending !== undefined,
      end: (until) => endValues(this.context, until).then(onStatusChange),
    });
    const traffic = { hosts: () => this.hosts.view(), draining: () => this.drain.active };
    const programs = new Programs(options.programs, { store, stateDir, records, traffic, log });
    pipeline.joinReplicated(values, this.hosts, this.drain);
    pipeline.join(temporary, programs);

    const isHidden = (name: string): boolean =>
      records.entries.get(name)?.isHidden ??
      programs.files.get(name.slice(name.indexOf(':') + 1))?.file.isSecret ??
      false;
    const history = new History(store, isHidden, renames.declaredName, options.mostVersions);
    const undo = (): Promise<void> => undoIfOverdue(this.context);
    const confirmation = new Confirmation(store, history, pipeline.queue, log, undo, onStatusChange);
    const rules = new Rules(records, log);
    const versions = new Versions(pipeline, history, confirmation, records, (version) => {
      if (rules.problems.length > 0 || history.undone !== undefined) rules.review();
      announce('config', version);
    });
    this.context = {
      store,
      records,
      values,
      rules,
      renames,
      temporary,
      programs,
      pipeline,
      history,
      confirmation,
      versions,
      recordsFile,
      log,
      problemSources: [pipeline.recovery, confirmation, temporary, values, rules, programs],
      restartRequiredElsewhere: [],
    };
    this.config = new Configuration(this.context);
    this.startUp = new StartUp(this.context);
  }

  showProblemsOf(source: ProblemSource): void {
    this.context.problemSources.push(source);
  }

  /** Throws for whatever would stop a start, and touches nothing. */
  check(): void {
    this.startUp.check();
  }

  runChecks(): Promise<string[]> {
    return this.context.pipeline.exclusively(() => this.startUp.runChecks());
  }

  /** @param isRestart false if the service ran on in other processes, so that its drain does too */
  async start(isRestart = true): Promise<void> {
    const { values, rules, programs, log } = this.context;
    await this.startUp.run();
    await this.hosts.start();
    if (isRestart) await this.drain.resume();
    rules.review();
    for (const problem of [...values.problems, ...values.overriddenVariables, ...programs.heldFiles])
      log.warn({}, problem);
  }

  /** Leaves the deadlines to the process that leads. */
  follow(): void {
    this.hosts.stop();
    this.context.pipeline.recovery.start();
  }

  async stop(): Promise<void> {
    const { confirmation, temporary, pipeline } = this.context;
    temporary.stop();
    this.hosts.stop();
    this.drain.warnIfEnding();
    confirmation.stop();
    pipeline.recovery.stop();
    await pipeline.exclusively(async () => {}, 'urgent');
  }
}
