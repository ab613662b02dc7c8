// The one commit path. Whatever changes records, files, host states or draining goes through here.
import type { Who } from '../../protocol/call.js';
import { messageOf } from '../../support/thrown.js';
import type { Candidate } from './candidate.js';
import { Commit, type CommitContext, type CommitOptions } from './commit.js';
import { CommitQueue } from './queue.js';
import { Recovery } from './recovery.js';
import { Report } from './report.js';
import type { Participant, Step } from './step.js';

/** Who asks for a change, and whether they still want it. A handler's `call` is one. */
export interface Origin {
  readonly who?: Who;
  readonly signal?: AbortSignal;
  /** False for a caller who lacks the owner's access. */
  readonly isOwner?: boolean;
}

/** Names an operation, and gives what runs it in the process that holds the state. It takes and gives plain data. */
export type Route = <Args extends unknown[], T>(
  name: string,
  operation: (origin: Origin, ...args: Args) => Promise<T>,
) => typeof operation;

export class Pipeline {
  readonly queue = new CommitQueue();
  readonly recovery: Recovery;
  readonly #participants: Participant[] = [];
  readonly #inMemory: Participant[] = [];
  readonly #context: CommitContext;

  constructor(context: Omit<CommitContext, 'recovery' | 'queue'>, onStatusChange: () => void) {
    this.recovery = new Recovery(context.log, this.queue, (step) => this.#retry(step), onStatusChange);
    this.#context = { ...context, recovery: this.recovery, queue: this.queue };
  }

  /** Within each phase, participants act in the order in which they joined. */
  join(...participants: Participant[]): void {
    this.#participants.push(...participants);
  }

  /** Joins participants whose state every process of a service holds for itself. */
  joinInMemory(...participants: Participant[]): void {
    this.join(...participants);
    this.#inMemory.push(...participants);
  }

  /** Changes are built and committed one at a time, so that each sees the result of the one before. */
  exclusively<T>(work: () => Promise<T>, rank: 'change' | 'urgent' = 'change'): Promise<T> {
    return this.queue.run(work, rank);
  }

  /**
   * Takes every participant to the candidate, saves it and publishes it. The caller must be inside `exclusively`.
   *
   * @param ownStep what the caller saves and publishes along with the change
   * @throws ExecutionError
   */
  commit(candidate: Candidate, options: CommitOptions, ownStep?: (report: Report) => Step): Promise<Report> {
    return run(this.#participants, candidate, options, this.#context, ownStep);
  }

  /** Like `commit`, for a change that another process saves. It runs only the participants in memory. */
  commitInMemory(candidate: Candidate, options: CommitOptions, ownStep?: (report: Report) => Step): Promise<Report> {
    return run(this.#inMemory, candidate, options, { ...this.#context, store: undefined }, ownStep);
  }

  async #retry(step: Step): Promise<void> {
    if (!step.retry) return;
    const occasion = 'While catching up with the configuration';
    try {
      await new Commit(await step.retry(), { noUndoFrom: 'prepare', occasion }, this.#context).run();
    } catch (error) {
      this.recovery.failed(step, this.#context.scrub(`${occasion}, ${step.label} failed: ${messageOf(error)}`));
    }
  }
}

async function run(
  participants: readonly Participant[],
  candidate: Candidate,
  options: CommitOptions,
  context: CommitContext,
  ownStep: ((report: Report) => Step) | undefined,
): Promise<Report> {
  const report = new Report();
  const plans: Step[][] = [];
  for (const participant of participants) plans.push(await participant.plan(candidate, report));
  if (ownStep) plans.push([ownStep(report)]);
  await new Commit(plans.flat(), options, context).run();
  return report;
}
