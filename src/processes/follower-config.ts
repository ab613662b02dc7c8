import { CandidateBuilder } from '../config/candidate-builder.js';
import type { Candidate } from '../config/commit/candidate.js';
import type { ConfigManager } from '../config/commit-path.js';
import { FollowerCommit } from './follower-commit.js';
import type { Proposal, RemoteCommit } from './proposal.js';

/** Keeps this process's values, hosts and drain in step with commits that another process leads. */
export class Replica implements RemoteCommit {
  #commit: FollowerCommit | undefined;

  constructor(private readonly manager: ConfigManager) {}

  async prepare(proposal: Proposal): Promise<{ hasHooks: boolean; restartRequired: string[] }> {
    const { pipeline, records, log } = this.manager.context;
    const commit = new FollowerCommit();
    const answer = { hasHooks: false, restartRequired: [] as string[] };
    this.#commit = commit;
    await commit.start((lastStep, signal) =>
      pipeline.exclusively(async () => {
        const declared = records.entries.size;
        const candidate = this.#candidateOf(proposal);
        await pipeline.commitReplicated(candidate, { signal }, (report) => {
          answer.restartRequired = report.restartRequired;
          answer.hasHooks = this.#hasHooks(candidate);
          return lastStep;
        });
        // A record that was declared meanwhile got the value from before the commit.
        if (records.entries.size > declared)
          this.catchUp().catch((error) => log.error({ err: error }, 'Could not catch up'));
      }),
    );
    return answer;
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

  /**
   * Brings this process to the stored state. Nothing can refuse that: a hook that fails is reported and tried again.
   */
  catchUp(includesDrain = true): Promise<void> {
    const { context, hosts, drain } = this.manager;
    return context.pipeline.exclusively(async () => {
      await context.pipeline.commitReplicated(
        { ...context.values.storedTarget, ...hosts.storedTarget, ...(includesDrain && drain.storedTarget) },
        { noUndoFrom: 'prepare', occasion: 'While catching up with the other processes' },
      );
      context.rules.review();
    });
  }

  #candidateOf({ records: values, hosts, drain }: Proposal): Candidate {
    const { context } = this.manager;
    const builder = new CandidateBuilder(context, true);
    const named = new Map([...values].map(([name, value]) => [context.renames.declaredName(name), value]));
    const own = [...named].filter(([name]) => context.records.entries.has(name));
    for (const [name, value] of own) builder.restore(name, value, false);
    return { ...(own.length > 0 && builder.validate()), ...(hosts && { hosts }), ...(drain && { drain }) };
  }

  #hasHooks({ records, hosts, drain }: Candidate): boolean {
    const { entries } = this.manager.context.records;
    return Boolean(hosts || drain) || [...(records?.keys() ?? [])].some((name) => entries.get(name)?.hooks.all.length);
  }
}
