// config/ changes configuration: commit/ is the one path, and the other folders hold its participants.

import { type StatusProblem, sentencesOf } from '../problems/problems.js';
import type { Declaration } from '../records/records.js';
import type { Value } from '../support/values.js';
import type { CommitRequest, CommitResult, Config } from './api.js';
import { CandidateBuilder } from './candidate-builder.js';
import { commitCandidate, commitRequest, counted } from './changes.js';
import type { Candidate, TemporaryEnd } from './commit/candidate.js';
import { OPERATOR } from './commit/confirmation.js';
import { History } from './commit/history.js';
import { type Origin, Pipeline } from './commit/pipeline.js';
import type { Attempt } from './commit/queue.js';
import type { Recovery } from './commit/recovery.js';
import type { Participant } from './commit/step.js';
import { Trials } from './commit/trials.js';
import { createConfig } from './config.js';
import type { ConfigContext, Dependencies } from './context.js';
import { DefaultFiles } from './default-files.js';
import { endValues } from './expiry.js';
import { type Files, NO_FILES } from './files/files.js';
import { HoldChanges } from './holds/hold-changes.js';
import { Holds } from './holds/holds.js';
import { InMemoryCommits } from './in-memory.js';
import { ImmediateHooks } from './records/immediate-hooks.js';
import { RecordValues } from './records/record-values.js';
import { Renames } from './records/renames.js';
import { Rules } from './records/rules.js';
import { TemporaryValues } from './records/temporary-values.js';
import { ReloadedSource } from './reloaded-source.js';
import { undoTrial } from './rollback.js';
import type { Source } from './source.js';
import { StartUp } from './start-up.js';
import { DrainState } from './traffic/drain.js';
import { HostTable } from './traffic/hosts.js';
import { type CommitOutcome, type VersionOptions, Versions } from './versions.js';

export interface SourceOptions extends VersionOptions {
  /** Makes it background work, which gives way to other changes. */
  attempt?: Attempt | undefined;
}

/** Puts the commit path together, starts and stops it, and is all that other folders can reach of it. */
export class CommitPath {
  readonly config: Config;
  readonly hosts: HostTable;
  readonly drain: DrainState;
  readonly trials: Trials;
  readonly defaultFiles: DefaultFiles;
  /** For a process whose state another one saves. */
  readonly inMemory: InMemoryCommits;
  readonly recordsFile: string | undefined;
  readonly holds: Pick<Holds, 'on' | 'keptOut'>;
  /** Takes a step that has failed outside a commit, and has it tried again. */
  readonly recovery: Pick<Recovery, 'failed'>;
  /** If it is set, it answers `config.commit`, in the queue's turn. */
  commitInstead: ((request: CommitRequest, origin: Origin) => Promise<CommitResult>) | undefined;
  readonly #context: ConfigContext;
  readonly #holdChanges: HoldChanges;
  #source: Source | undefined;
  #startUp!: StartUp;

  constructor(dependencies: Dependencies) {
    const { store, records, problems, actionTimeoutMs, log, onStatusChange, announce } = dependencies;
    const scrub = (text: string, more?: unknown[]): string => this.scrub(text, more);
    const pipeline = new Pipeline({ store, log, actionTimeoutMs, scrub }, onStatusChange);
    const { queue } = pipeline;
    const renames = new Renames(store, records);
    const values = new RecordValues(store, records, renames);
    const temporary = new TemporaryValues(store, records, renames, {
      queue,
      mustWait: () => this.trials.current !== undefined,
      end: (until) => endValues(this.#context, until).then(onStatusChange),
    });
    const holds = new Holds(store, renames.declaredName, () => this.#holdChanges.watch());
    const isHidden = (name: string): boolean =>
      records.entries.get(name)?.isHidden ?? this.files.find(name.slice(name.indexOf(':') + 1))?.isSecret ?? false;
    const history = new History(store, isHidden, renames.declaredName, dependencies.mostVersions);
    const trials = new Trials({
      store,
      queue,
      log,
      operator: OPERATOR,
      undo: (trial) => undoTrial(this.#context, trial),
      onStatusChange,
    });
    const rules = new Rules(records, log);
    const versions = new Versions(pipeline, history, trials, records, (version) => {
      announce('config', version);
      // Only now, since a rule is the service's code, and may stick.
      if (rules.problems.length === 0 && history.undone === undefined) return;
      rules.review();
      onStatusChange();
    });
    const parts = { values, rules, renames, temporary, holds, pipeline, history, trials, versions };
    const context: ConfigContext = { ...dependencies, ...parts, files: NO_FILES };
    this.#context = context;
    this.trials = trials;
    this.holds = holds;
    this.recovery = pipeline.recovery;
    this.recordsFile = dependencies.recordsFile;
    this.hosts = new HostTable(context);
    this.drain = new DrainState(context);
    this.defaultFiles = new DefaultFiles(context);
    this.inMemory = new InMemoryCommits(context, this.hosts, this.drain);
    this.#holdChanges = new HoldChanges(context);
    this.config = createConfig(context, {
      holdChanges: this.#holdChanges,
      defaultFiles: this.defaultFiles,
      source: () => this.#startUp.source,
      commit: (request, origin) => this.commitInstead?.(request, origin) ?? commitRequest(context, request, origin),
    });

    // First, so that a change that it refuses has run nothing.
    pipeline.join(holds);
    pipeline.joinInMemory(values, this.hosts, this.drain);
    pipeline.join(temporary);
    const immediateHooks = new ImmediateHooks(records, log, onStatusChange);
    problems.add(pipeline.recovery, trials, temporary, holds, values, rules, this.defaultFiles, immediateHooks);
  }

  get version(): number {
    return this.#context.history.version;
  }

  get files(): Files {
    return this.#context.files;
  }

  /** By the name of each record that was set for a time. */
  get temporaryEnds(): ReadonlyMap<string, TemporaryEnd> {
    return this.#context.temporary.ends;
  }

  /** A record's value without the entries that were added for a time. They are no drift from a source. */
  lastingValue(name: string, value: Value | null): Value | null {
    return this.#context.temporary.without(name, value);
  }

  /** The problems that are this process's own, and not those of the stored state. */
  get ownProblems(): StatusProblem[] {
    const { pipeline, values } = this.#context;
    return [
      ...pipeline.recovery.problems,
      ...this.defaultFiles.problems,
      ...values.problems.filter(({ kind }) => kind !== 'unknown_record'),
    ];
  }

  /** Within each phase, participants act in the order in which they joined. */
  join(participant: Participant): void {
    this.#context.pipeline.join(participant);
  }

  manageFiles(files: Files): void {
    this.#context.files = files;
    this.join(files);
  }

  /** Takes the place of reading the records file and the templates only at a start and a reload. */
  useSource(source: Source): void {
    this.#source = source;
    this.#context.isFollowing = true;
  }

  /** Reads the source, once all features are attached and before any record is declared. */
  prepare(): void {
    this.#startUp = new StartUp(this.#context, this.#source ?? new ReloadedSource(this.#context));
  }

  /** Runs work in its turn, so that no commit is in progress meanwhile. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.#context.pipeline.exclusively(work);
  }

  /** Like `exclusively`, for work that only looks. No retry or undo gives way to it. */
  betweenCommits<T>(work: () => Promise<T>): Promise<T> {
    return this.#context.pipeline.queue.run(work, 'retry');
  }

  /** Tells how each change ends, in the process that makes it. */
  onOutcome(listener: (outcome: CommitOutcome) => void): void {
    this.#context.versions.onOutcome = listener;
  }

  /** Commits for a source, and so leaves out what is held. Unlike an operator's, its dry run is refused during a trial. */
  commit(request: CommitRequest, origin: Origin, { attempt, ...more }: SourceOptions): Promise<CommitResult> {
    const work = (): Promise<CommitResult> => {
      this.trials.refuseChange();
      return this.counted(request, () => commitRequest(this.#context, request, origin, { ...more, isSource: true }));
    };
    return attempt ? this.#context.pipeline.queue.runInBackground(work, attempt) : this.exclusively(work);
  }

  /** Runs a source's change, and counts it if it is refused. */
  counted<T>(request: CommitRequest, change: () => Promise<T>): Promise<T> {
    return counted(this.#context, request, change);
  }

  /** @param mayChangeAll whether it may set what a caller may not, as the records file can */
  newBuilder(mayChangeAll = false): CandidateBuilder {
    return new CandidateBuilder(this.#context, mayChangeAll);
  }

  /** Commits what a builder has validated, as the next version. The caller must have the turn. */
  commitCandidate(candidate: Candidate, options: VersionOptions, origin: Origin): Promise<CommitResult> {
    return commitCandidate(this.#context, candidate, options, origin);
  }

  /** Like the records' `scrub`, for a text that may also quote a managed file. */
  scrub(text: string, more: unknown[] = []): string {
    return this.#context.records.scrub(text, [...more, ...this.files.secretsIn(text)]);
  }

  /** Throws for whatever would stop a start, and touches nothing. */
  check(): void {
    this.#startUp.check();
  }

  runChecks(): Promise<string[]> {
    return this.exclusively(() => this.#startUp.runChecks());
  }

  /** @param isRestart false if the service ran on in other processes, so that its drain does too */
  async start(isRestart = true): Promise<void> {
    const { values, rules, log, onStatusChange } = this.#context;
    await this.#startUp.run();
    this.#holdChanges.start();
    await this.hosts.start();
    if (isRestart) await this.drain.resume();
    rules.review();
    onStatusChange();
    const invalid = this.files.problems.filter(({ kind }) => kind === 'invalid_value');
    for (const warning of [...sentencesOf(values.problems), ...values.overriddenVariables, ...sentencesOf(invalid)])
      log.warn({}, warning);
  }

  /** Does for another process what its own start would have. */
  async startFor(declared: readonly Declaration[], recordsFile: string | undefined): Promise<void> {
    await this.exclusively(() => this.#context.renames.save(declared));
    await this.exclusively(() => this.#startUp.source.startFor(recordsFile));
  }

  /** Leaves the deadlines to the process that holds the state. */
  standBy(): void {
    this.hosts.stop();
    this.#context.pipeline.recovery.start();
  }

  /** For when that process has done the start-up. */
  skipStartUp(): void {
    this.#startUp.skip();
  }

  async stop(): Promise<void> {
    const { trials, temporary, pipeline } = this.#context;
    temporary.stop();
    this.#holdChanges.stop();
    this.hosts.stop();
    this.drain.warnIfEnding();
    trials.stop();
    pipeline.recovery.stop();
    await pipeline.exclusively(async () => {}, 'urgent');
  }
}
