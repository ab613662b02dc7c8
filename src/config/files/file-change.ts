import type { StagedFile } from '../../system/staged-file.js';
import type { Step } from '../steps.js';
import type { Content, ManagedFile } from './managed-file.js';

/** The steps that give one managed file new content. */
export class FileChange {
  #staged: StagedFile | undefined;
  /** The write in progress. An undo waits for it, even if the commit has stopped waiting. */
  #work: Promise<unknown> = Promise.resolve();

  constructor(
    readonly file: ManagedFile,
    readonly content: Content,
    /** What is on disk now. */
    readonly before: Buffer | undefined,
    private readonly isPrivate: boolean,
  ) {}

  get check(): Pick<Step, 'label' | 'run'> {
    return {
      label: `${this.file.name}: check`,
      run: async (signal) => {
        if (this.content === null) return;
        this.#staged = await this.#track(this.file.stage(this.content, this.isPrivate));
        await this.file.run('check', this.#staged.path, signal);
      },
    };
  }

  /** @param onApplyFailure takes a failure of the apply command, which then does not fail the step */
  install(onApplyFailure?: (error: unknown) => void): Step {
    const { file, before } = this;
    return {
      label: `${file.name}: apply`,
      undoOnFailure: true,
      run: async (signal) => {
        await this.#track(this.#staged ? this.#staged.install() : file.remove());
        await file.run('apply', file.path, signal).catch(onApplyFailure);
      },
      undo: async (signal) => {
        await this.#work;
        if (before) await (await file.stage(before, this.isPrivate)).install();
        else await file.remove();
        await file.run('apply', file.path, signal);
      },
    };
  }

  async discard(): Promise<void> {
    await this.#work;
    await this.#staged?.discard();
  }

  #track<T>(work: Promise<T>): Promise<T> {
    this.#work = work.catch(() => {});
    return work;
  }
}
