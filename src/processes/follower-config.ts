import type { Effects, InMemoryCommits, Proposal } from '../config/in-memory.js';
import { FollowerCommit } from './follower-commit.js';
import type { RemoteCommit } from './protocol.js';

/** Keeps this process's values, hosts and drain in step with commits that another process leads. */
export class FollowerConfig implements RemoteCommit {
  #commit: FollowerCommit | undefined;

  constructor(private readonly inMemory: InMemoryCommits) {}

  async prepare(proposal: Proposal): Promise<Effects> {
    let effects: Effects = { hasHooks: false, restartRequired: [] };
    this.#commit = new FollowerCommit();
    await this.#commit.start((lastStep, signal) =>
      this.inMemory.commit(proposal, signal, (planned) => {
        effects = planned;
        return lastStep;
      }),
    );
    return effects;
  }

  async install(): Promise<void> {
    await this.#commit?.runThrough('install');
  }

  async apply(): Promise<void> {
    await this.#commit?.runThrough('apply');
  }

  async publish(): Promise<void> {
    await this.#commit?.finish();
  }

  async undo(): Promise<void> {
    await this.#commit?.undo();
  }

  /**
   * Ends a commit whose outcome the leader will not tell. Hooks that have run are not undone yet, since the commit
   * has most likely been saved. `catchUp` puts it right either way.
   */
  abandon(): void {
    const commit = this.#commit;
    (commit?.isApplying ? commit.finish() : commit?.undo())?.catch(() => {});
  }
}
