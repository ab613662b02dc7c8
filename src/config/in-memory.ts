import type { Value } from '../support/values.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { Candidate, DrainTarget, HostMarks } from './commit/candidate.js';
import type { Step } from './commit/step.js';
import type { ConfigContext } from './context.js';
import type { DrainState } from './traffic/drain.js';
import type { HostTable } from './traffic/hosts.js';

/** The part of a candidate that every process takes. Values are as they would be stored, for each to check anew. */
export interface Proposal {
  records: Map<string, Value | null>;
  hosts: ReadonlyMap<string, HostMarks> | undefined;
  drain: DrainTarget | undefined;
}

/** What a proposal means in one process. */
export interface Effects {
  hasHooks: boolean;
  restartRequired: string[];
}

/** Changes this process's values, hosts and drain, and saves nothing. */
export class InMemoryCommits {
  constructor(
    private readonly context: ConfigContext,
    private readonly hosts: HostTable,
    private readonly drain: DrainState,
  ) {}

  /** @param lastStep gives a step that comes last in each phase */
  commit(proposal: Proposal, signal: AbortSignal, lastStep: (effects: Effects) => Step): Promise<void> {
    const { pipeline, records, log } = this.context;
    return pipeline.exclusively(async () => {
      const declared = records.entries.size;
      const candidate = this.#candidateOf(proposal);
      await pipeline.commitInMemory(candidate, { signal }, ({ restartRequired }) =>
        lastStep({ restartRequired, hasHooks: this.#hasHooks(candidate) }),
      );
      // A record that was declared meanwhile got the value from before the commit.
      if (records.entries.size > declared)
        this.catchUp().catch((error) => log.error({ err: error }, 'Could not catch up'));
    });
  }

  /** Brings this process to the stored state. Nothing can refuse that: a hook that fails is reported and tried again. */
  catchUp(includesDrain = true): Promise<void> {
    const { pipeline, values, rules } = this.context;
    return pipeline.exclusively(async () => {
      await pipeline.commitInMemory(
        { ...values.storedTarget, ...this.hosts.storedTarget, ...(includesDrain && this.drain.storedTarget) },
        { noUndoFrom: 'prepare', occasion: 'While catching up with the other processes' },
      );
      rules.review();
    });
  }

  #candidateOf({ records: values, hosts, drain }: Proposal): Candidate {
    const { renames, records } = this.context;
    const builder = new CandidateBuilder(this.context, true);
    const named = new Map([...values].map(([name, value]) => [renames.declaredName(name), value]));
    const own = [...named].filter(([name]) => records.entries.has(name));
    for (const [name, value] of own) builder.restore(name, value, false);
    return { ...(own.length > 0 && builder.validate()), ...(hosts && { hosts }), ...(drain && { drain }) };
  }

  #hasHooks({ records, hosts, drain }: Candidate): boolean {
    const { entries } = this.context.records;
    return Boolean(hosts || drain) || [...(records?.keys() ?? [])].some((name) => entries.get(name)?.hooks.all.length);
  }
}
