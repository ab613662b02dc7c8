import type { Candidate } from '../config/commit/candidate.js';
import { Report } from '../config/commit/report.js';
import { type Participant, problemsOf, type Step } from '../config/commit/step.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { ProblemCode } from '../protocol/errors.js';
import { messageOf } from '../support/thrown.js';
import { type FileContext, FileState } from './file-state.js';
import { livePathNotes } from './live-paths.js';
import { ManagedFile } from './managed-file.js';
import type { ManagedFolder } from './managed-folder.js';
import type { CommandName, Program } from './program.js';
import { ProgramPlan } from './program-plan.js';
import { checkStaged, keyOf, LOADING, type ProgramContext, ProgramStep } from './program-step.js';
import { Restarts } from './restarts.js';
import { StoredFiles } from './stored-files.js';
import { Renderer } from './templates/renderer.js';

/** The programs as a participant. It makes their files match the stored state. */
export class Programs implements Participant {
  readonly stored: StoredFiles;
  readonly folders: readonly ManagedFolder[];
  /** The declared files, and each file in a folder that has been asked for. */
  readonly #found = new Map<string, FileState>();
  readonly #restarts: Restarts;
  readonly #context: ProgramContext & FileContext;
  /** Why start-up could not bring a program's files into service, until a commit does. */
  readonly #failedStarts = new Map<Program, string>();
  /** The files that start-up left as they were, so that a status need not go through all files. */
  #skipped: FileState[] = [];

  constructor(
    readonly all: readonly Program[],
    private readonly ports: Ports,
  ) {
    const { store, stateDir, records, commits, log } = ports;
    this.stored = new StoredFiles(store);
    this.folders = all.flatMap(({ folders }) => folders);
    const renderer = new Renderer(
      records,
      { hosts: () => commits.hosts.view(), draining: () => commits.drain.active },
      ({ name }) => !!this.find(name)?.program.has('restart'),
    );
    records.isLeftToPrograms = (name) => renderer.isWrittenAtOnce(name) && !records.entries.get(name)?.hasRunHook;
    this.#restarts = new Restarts(store);
    this.#context = {
      stored: this.stored,
      renderer,
      records,
      stateDir,
      entries: all.flatMap(({ entries }) => entries),
      log,
      busy: new Set(),
      catchUp: this.#catchUp.bind(this),
      unsettledOf: this.#unsettledOf.bind(this),
    };
    for (const program of all) {
      for (const file of program.entries.filter((entry) => entry instanceof ManagedFile))
        this.#found.set(file.name, new FileState(file, program, this.#context));
    }
    for (const folder of this.folders) folder.leaveOut(this.#context.entries);
  }

  /** The files that were declared, and those in folders that the state knows. */
  get states(): FileState[] {
    const inFolders = this.folders.length > 0 ? this.stored.pushedNames.filter((name) => name.includes('/')) : [];
    return [
      ...this.found.filter(({ file }) => !file.isInFolder),
      ...inFolders.flatMap((name) => this.find(name) ?? []),
    ];
  }

  /** Also those that a commit is about to add to a folder. */
  get found(): FileState[] {
    return [...this.#found.values()];
  }

  /** Also finds a file that a folder may hold, and does not yet. */
  find(name: string): FileState | undefined {
    for (const program of this.#found.has(name) ? [] : this.all) {
      for (const file of program.folders.flatMap((folder) => folder.fileNamed(name) ?? []))
        this.#found.set(name, new FileState(file, program, this.#context));
    }
    return this.#found.get(name);
  }

  statesOf(program: Program): FileState[] {
    return this.states.filter((state) => state.program === program);
  }

  get problems(): StatusProblem[] {
    const failed = [...this.#failedStarts].map(
      ([{ name }, message]): StatusProblem => ({ kind: 'apply_failed', subject: name, message, quotesFile: true }),
    );
    const skipped = this.#skipped.flatMap(({ file, skippedBecause: message }): StatusProblem[] =>
      message ? [{ kind: 'invalid_value', subject: file.name, message }] : [],
    );
    return [...failed, ...skipped, ...this.all.flatMap((program) => this.#restarts.problemsOf(program))];
  }

  /** Reads and renders every template, to find their problems before anything is touched. */
  load(usesStored: boolean): void {
    const errors: unknown[] = [];
    for (const state of this.states) {
      try {
        for (const warning of state.load(usesStored)) this.#context.log.warn({ file: state.file.name }, warning);
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors.length > 1 ? new Error(errors.map(messageOf).join('\n')) : errors[0];
    this.#skipped = this.states.filter((state) => state.skippedBecause);
  }

  /** What a full disk kept from a program is tried again, if it is a change that has been checked and committed. */
  failToStart(program: Program, error: unknown): void {
    const { recovery } = this.ports.commits;
    const message = `At start-up, ${messageOf(error)}`;
    for (const state of this.statesOf(program)) state.keepFirstRendering();
    const unsettled = this.#unsettledOf(program);
    if (unsettled.length > 0 && problemsOf(error, '').some(({ code }) => code === ProblemCode.NotSaved)) {
      const retry = (): Promise<Step[]> => this.#catchUp(program, unsettled, LOADING);
      recovery.failed({ label: program.name, key: keyOf(program), quotesFile: true, actions: {}, retry }, message);
      return;
    }
    this.#failedStarts.set(program, message);
    this.#context.log.error({ program: program.name }, message);
  }

  async plan(candidate: Candidate, report: Report): Promise<Step[]> {
    const touched = this.#touchedBy(candidate);
    const again = Array.isArray(candidate.restart) ? candidate.restart : [];
    if (touched.size === 0 && again.length === 0) return [];
    const programs = new Set([...touched].map(({ program }) => program));
    const commands: CommandName[] = candidate.noApply ? ['check'] : ['check', 'apply', 'verify'];
    const steps: Step[] = [];
    const plans = new Map<Program, ProgramPlan>();
    for (const program of this.all.filter((one) => programs.has(one) || again.includes(one.name)))
      plans.set(program, await this.#planFor(program, candidate, touched, report));
    const restarted = this.#restarts.choose(plans, candidate);
    for (const [program, plan] of plans) {
      const restarts = restarted.includes(program);
      steps.push(...this.#fileSteps(program, plan));
      if (plan.nextStartChanges.length > 0) steps.push(nextStartStep(program, plan));
      const options = { commands, notes: report.notes, restarts };
      const own =
        plan.changes.length > 0 || restarts
          ? new ProgramStep(program, plan.changes, options, this.#context)
          : undefined;
      steps.push(...(own ? [own] : []), ...this.#restarts.stepsFor(program, plan, own));
      if (!own) continue;
      if (restarts) report.restarted.push(program.name);
      if (program.checks === 'in place') report.unchecked.push(program.name);
      report.notes.push(...(await livePathNotes(program, this.statesOf(program), plan.changes)));
      if (candidate.noApply && program.has('apply')) {
        report.notes.push(
          `${program.name}: its apply is left out. "sockctl config reload" or its next change runs it.`,
        );
      }
    }
    return steps;
  }

  /** The files that it names, which may be new to their folder, and those whose templates read what it names. */
  #touchedBy(candidate: Candidate): Set<FileState> {
    const readers = Array.from(this.#context.renderer.readersOf(candidate), ({ name }) => name);
    return new Set([...(candidate.files?.keys() ?? []), ...readers].flatMap((name) => this.find(name) ?? []));
  }

  async #planFor(
    program: Program,
    candidate: Candidate,
    touched: Set<FileState>,
    report: Report,
  ): Promise<ProgramPlan> {
    const states = [...new Set([...this.states, ...touched])].filter((state) => state.program === program);
    const plan = new ProgramPlan(states, candidate, report, this.#context);
    await plan.add(touched);
    return plan;
  }

  /** The step that keeps what the files should hold, and one for each file, which fails if it could not be planned. */
  #fileSteps(program: Program, plan: ProgramPlan): Step[] {
    const stepOf = ({ file }: FileState): Step => ({ label: file.name, key: `file ${file.name}`, actions: {} });
    const failedSteps = [...plan.errors].map(
      ([state, error]): Step => ({
        ...stepOf(state),
        quotesFile: true,
        actions: { prepare: () => Promise.reject(error) },
        retry: () => this.#catchUp(program, [state.file], LOADING),
      }),
    );
    const publish = (): void => {
      plan.publish();
      if (plan.hasSeenDisk) this.#failedStarts.delete(program);
    };
    const own = { label: program.name, key: `files ${program.name}`, actions: {}, writes: () => plan.writes, publish };
    return [own, ...plan.planned.map(stepOf), ...failedSteps];
  }

  async #catchUp(
    program: Program,
    files: ManagedFile[],
    commands: readonly CommandName[],
    restarts = false,
  ): Promise<Step[]> {
    const candidate = { files: new Map(files.map(({ name }) => [name, {}])) };
    const plan = await this.#planFor(program, candidate, this.#touchedBy(candidate), new Report());
    // The program is not to be told again and again while a file still cannot be rendered.
    for (const error of plan.errors.values()) throw error;
    const options = { commands, verifyOnce: true, notes: [], restarts };
    const own = new ProgramStep(program, plan.changes, options, this.#context);
    return [...this.#fileSteps(program, plan), own, ...this.#restarts.stepsFor(program, plan, own)];
  }

  #unsettledOf(program: Program): ManagedFile[] {
    return this.statesOf(program).flatMap(({ file }) => (this.stored.unsettled.has(file.name) ? file : []));
  }
}

/** Checks the files that the next start would render, so that a bad value is refused now and not then. */
function nextStartStep(program: Program, { nextStartChanges, changes }: ProgramPlan): Step {
  const others = changes.filter(({ file }) => !nextStartChanges.some((later) => later.file === file));
  return {
    label: program.name,
    key: `next start ${program.first.name}`,
    extraTimeMs: program.timeoutMs,
    quotesFile: true,
    actions: { prepare: (signal) => checkStaged(program, [...nextStartChanges, ...others], signal) },
    async cleanUp() {
      for (const later of nextStartChanges) await later.cleanUp();
    },
  };
}
