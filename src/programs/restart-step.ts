import { problemsOf, type Step } from '../config/commit/step.js';
import { ExecutionError } from '../protocol/errors.js';
import type { Writes } from '../state/store.js';
import { ProgramStep } from './program-step.js';

type Side = 'old' | 'new';
type Args = ConstructorParameters<typeof ProgramStep>;

/** A program's step that may run its `restart` in place of its `apply`, and so does its undo. */
export class RestartableStep extends ProgramStep {
  /** Which files the program was last restarted on. */
  restartedOn: Side | undefined;
  /** What it said of the new files, when asked what needs a restart. */
  reported: string[] | undefined;
  #wasBegun = false;
  #isPublished = false;

  /** @param restartAgain steps that restart it on whatever is committed by then. Without it, `apply` runs. */
  constructor(
    private readonly restartAgain: (() => Promise<Step[]>) | undefined,
    ...args: Args
  ) {
    super(...args);
    const [program, changes, { commands }, { stateDir }] = args;
    const { apply } = this.actions;
    const failAs = (command: string) => (error: unknown) =>
      Promise.reject(new ExecutionError(problemsOf(error, `${program.name}: ${command}`)));
    const restart = (side: Side) => async (signal: AbortSignal) => {
      this.#wasBegun = true;
      if (side === 'new' && !changes.every((change) => change.isInstalled))
        await failAs('restart')(new Error('it was not run, since not all the files are in place.'));
      await program.apply(signal, stateDir, 'restart').catch(failAs('restart'));
      this.restartedOn = side;
    };
    if (restartAgain) {
      this.actions.apply = restart('new');
      this.undo.apply = restart('old');
      // With no change there is no staged file, and the program must not be stopped for one that it would refuse.
      if (program.checks === 'file' && changes.length === 0 && commands.includes('check'))
        this.actions.check = (signal) => program.run('check', signal).catch(failAs('check'));
    } else if (apply) {
      this.actions.apply = async (signal) => {
        await apply(signal);
        this.reported = await program.needsRestart(signal).catch(failAs('needs_restart'));
      };
    }
  }

  get restarts(): boolean {
    return this.restartAgain !== undefined;
  }

  override isLeftChanged(): boolean {
    return this.restartedOn === 'new' || super.isLeftChanged();
  }

  override retry(): Promise<Step[]> {
    const isDone = this.#isPublished && this.restartedOn === 'new';
    return this.restartAgain && this.#wasBegun && !isDone ? this.restartAgain() : super.retry();
  }

  override publish(): void {
    this.#isPublished = true;
    super.publish();
  }

  /** A program that has restarted has taken up its files. */
  override writes(): Writes {
    const { unsettled_files: rows = [] } = super.writes();
    return { unsettled_files: this.restartedOn === 'new' ? rows.map(([name]) => [name, null]) : rows };
  }
}
