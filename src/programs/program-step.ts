import { digestOf } from '../config/commit/contents.js';
import { type Action, problemsOf, type Step } from '../config/commit/step.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { mergeWrites, type Writes } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { withStagedFolder } from '../system/staged-folder.js';
import type { FileChange } from './file-change.js';
import type { ManagedFile } from './managed-file.js';
import type { CommandName, Program } from './program.js';
import { PLAIN, type StoredFiles } from './stored-files.js';

/** Commands are killed when they are aborted, so only a file system that hangs takes longer. */
const STOP_TIME_MS = 5000;
/** The commands that follow once checked files are in place. */
export const LOADING: readonly CommandName[] = ['apply', 'verify'];

export interface ProgramContext {
  stored: StoredFiles;
  stateDir: string | undefined;
  log: Logger;
  /** Programs with a step that has not been cleaned up, which could still overwrite a later change. */
  busy: Set<Program>;
  unsettledOf(program: Program): ManagedFile[];
  /** Steps that bring these files in line with the committed state, and then run these commands. */
  catchUp(
    program: Program,
    files: ManagedFile[],
    commands: readonly CommandName[],
    restarts?: boolean,
  ): Promise<Step[]>;
}

type Side = 'old' | 'new';

interface ProgramStepOptions {
  commands: readonly CommandName[];
  /** A retry holds up other changes, so it asks once and does not wait. */
  verifyOnce?: boolean;
  notes: string[];
  /** Whether `restart` is to run in place of `apply`. */
  restarts: boolean;
}

/** Changes some files of one program: all are staged, checked and installed before it is told, once. */
export class ProgramStep implements Step {
  readonly label: string;
  readonly key: string;
  readonly extraTimeMs: number;
  readonly stopTimeMs = STOP_TIME_MS;
  readonly quotesFile = true;
  readonly actions: Step['actions'];
  readonly undo: NonNullable<Step['undo']>;
  readonly restarts: boolean;
  /** What the program said of the new files, when asked what needs a restart. */
  reported: string[] | undefined;
  /** Which files the program last took up, if its `apply` or its `restart` has told us. */
  #loaded: Side | undefined;
  #isBusy = false;
  #isPublished = false;
  #wasApplyBegun = false;
  #undoneWrites: Writes = {};

  constructor(
    private readonly program: Program,
    private readonly changes: FileChange[],
    private readonly options: ProgramStepOptions,
    private readonly context: ProgramContext,
  ) {
    this.label = program.name;
    this.key = keyOf(program);
    this.restarts = options.restarts;
    this.extraTimeMs = program.timeoutMs;
    const command = (name: CommandName, action: Action): Action | undefined =>
      options.commands.includes(name)
        ? (signal) => withLabel(`${program.name}: ${name}`, () => action(signal))
        : undefined;
    const verify = command('verify', (signal) =>
      options.verifyOnce ? program.run('verify', signal) : program.verify(signal),
    );
    const load = (side: Side): Action | undefined =>
      this.restarts || options.commands.includes('apply') ? (signal) => this.#load(side, signal) : undefined;
    // With no change there is no staged file, and the program must not be stopped for one that it would refuse.
    const checksInPlace =
      program.checks === 'in place' || (this.restarts && program.checks === 'file' && changes.length === 0);
    this.actions = {
      prepare: (signal) => this.#prepare(signal),
      install: (signal) => withLabel(`${program.name}: install`, () => this.#install(signal)),
      check: checksInPlace ? command('check', (signal) => program.run('check', signal)) : undefined,
      apply: load('new'),
      verify,
    };
    this.undo = {
      install: () => withLabel(`${program.name}: putting the files back`, () => this.#restore()),
      apply: load('old'),
      verify,
    };
  }

  get restartedOn(): Side | undefined {
    return this.restarts ? this.#loaded : undefined;
  }

  isLeftChanged(): boolean {
    return this.#loaded === 'new' || this.changes.some((change) => change.isChanged);
  }

  retry(): Promise<Step[]> {
    const { program, context } = this;
    const isWrong = (change: FileChange): boolean => (this.#isPublished ? !change.isInstalled : change.isChanged);
    const files = this.changes.filter(isWrong).map(({ file }) => file);
    const mustApply = this.#wasApplyBegun && (files.length > 0 || !this.#isPublished || this.#loaded !== 'new');
    // A restart is run again on whatever is committed by then.
    if (mustApply && this.restarts) return context.catchUp(program, context.unsettledOf(program), LOADING, true);
    return context.catchUp(program, files, mustApply ? LOADING : ['verify']);
  }

  /** The first push of a file stores what was there, for a start after a kill to put back. */
  intent(): Writes {
    const { stored } = this.context;
    const adopted = this.changes.filter(({ file }) => !file.templatePath && !stored.isPushed(file.name));
    const contents = stored.contents.writesFor(...adopted.map(({ options }) => options.before));
    const marked = this.changes.filter(({ file }) => !stored.unsettled.has(file.name));
    this.#undoneWrites = {
      files: adopted.map(({ file }) => [file.name, null]),
      contents: (contents.contents ?? []).map(([digest]) => [digest, null]),
      unsettled_files: marked.map(({ file }) => [file.name, null]),
    };
    return mergeWrites(contents, {
      files: adopted.map(({ file, options }) => [file.name, digestOf(options.before)]),
      unsettled_files: marked.map(({ file }) => [file.name, true]),
      links: this.changes.flatMap(({ file, options: { oldLink } }) =>
        oldLink && !file.isInFolder ? [[file.name, { target: oldLink, version: stored.version }]] : [],
      ),
      written_files: this.changes
        .filter(({ options }) => !options.isInPlace)
        .map(({ file, options: { before, content, isForeign, isEdit, isPlain } }) => [
          file.name,
          [
            ...[...(isForeign ? [] : [before]), ...(isEdit ? [] : [content])].map(digestOf),
            ...(isPlain ? [PLAIN] : []),
          ],
        ]),
    });
  }

  writes(): Writes {
    const isLoaded = this.#loaded === 'new' || !this.program.has('apply');
    // The intent has marked them already, unless the disk was full just then.
    if (!isLoaded || !this.changes.every((change) => change.isInstalled))
      return { unsettled_files: this.changes.map(({ file }) => [file.name, true]) };
    return { unsettled_files: this.context.unsettledOf(this.program).map(({ name }) => [name, null]) };
  }

  undoneWrites(): Writes {
    return this.#undoneWrites;
  }

  publish(): void {
    this.#isPublished = true;
  }

  async cleanUp(): Promise<void> {
    for (const change of this.changes.toReversed()) {
      await change.cleanUp().catch(() => {});
      const { file, backup } = change;
      if (!backup || !change.isChanged) continue;
      const note = `${file.name}: ${file.path} held content that sockctl did not write. A copy is kept as ${backup.path}.`;
      this.context.log.warn({ file: file.name }, note);
      this.options.notes.push(note);
    }
    if (this.#isBusy) this.context.busy.delete(this.program);
  }

  async #prepare(signal: AbortSignal): Promise<void> {
    const { program, changes, context } = this;
    this.#refuseIfBusy();
    context.busy.add(program);
    this.#isBusy = true;
    await withLabel(`${program.name}: staging`, async () => {
      for (const change of changes) await change.stageOld().then(() => change.stageNew());
    });
    if (this.options.commands.includes('check')) await checkStaged(program, changes, signal);
  }

  #refuseIfBusy(): void {
    if (this.#isBusy || !this.context.busy.has(this.program)) return;
    const message = `${this.program.name}: an earlier change to its files ran out of time, and has yet to end. Try again.`;
    throw new ExecutionError(ProblemCode.Busy, message);
  }

  async #install(signal: AbortSignal): Promise<void> {
    this.#refuseIfBusy();
    for (const change of this.changes) {
      signal.throwIfAborted();
      await change.install(this.context.stateDir);
    }
  }

  /** One file that cannot be put back must not keep the others from it. */
  async #restore(): Promise<void> {
    const errors: unknown[] = [];
    for (const change of this.changes.toReversed()) await change.restore().catch((error) => errors.push(error));
    if (errors.length > 0) throw errors[0];
  }

  async #load(side: Side, signal: AbortSignal): Promise<void> {
    const { program, changes, context } = this;
    const command = this.restarts ? 'restart' : 'apply';
    this.#wasApplyBegun = true;
    await withLabel(`${program.name}: ${command}`, () => {
      if (side === 'new' && !changes.every((change) => change.isInstalled))
        throw new Error('it was not run, since not all the files are in place.');
      return program.apply(signal, context.stateDir, command);
    });
    this.#loaded = side;
    if (side === 'old' || this.restarts) return;
    await withLabel(`${program.name}: needs_restart`, async () => {
      this.reported = await program.needsRestart(signal);
    });
  }
}

/** A file may have the name of a program, but belongs to only one. */
export function keyOf(program: Program): string {
  return `program ${program.first.name}`;
}

/** Runs a check that can work on staged copies. */
export function checkStaged(program: Program, changes: FileChange[], signal: AbortSignal): Promise<void> {
  return withLabel(`${program.name}: check`, async () => {
    const [first] = changes;
    if (program.checks === 'file' && first?.options.content) {
      await first.stageNew();
      await program.run('check', signal, { staged: first.stagedPath });
    } else if (program.checks === 'dir') {
      for (const change of changes) await change.stageNew();
      const files = changes.map(({ file, options, replacesLink, newMode, stagedPath }) => ({
        path: file.path,
        content: options.content,
        mode: newMode,
        replacesLink,
        link: options.newLink,
        model: stagedPath,
      }));
      await withStagedFolder(
        program.dir as string,
        files,
        (staged) => program.run('check', signal, { staged }),
        program,
      );
    }
  });
}

async function withLabel(label: string, work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    throw new ExecutionError(problemsOf(error, label));
  }
}
