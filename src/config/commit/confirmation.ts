import type { Who } from '../../protocol/call.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { Store, Writes } from '../../state/store.js';
import type { Logger } from '../../support/logger.js';
import { messageOf } from '../../support/thrown.js';
import { type Deadline, deadlineIn, deadlineReader, isoTimeOf, msLeft, type Timing } from '../../support/time.js';
import { BackgroundTask } from './background.js';
import type { History } from './history.js';
import type { CommitQueue } from './queue.js';

/** A commit that will be undone unless it is confirmed. */
export interface PendingCommit {
  /** The version to go back to. */
  undo_to: number;
  /** Milliseconds since 1970. */
  deadline: number;
  timing?: Timing | undefined;
  /**
   * The id of the fleet's push that it belongs to. The stored deadline is then 0, so that any start undoes it. The real
   * deadline is kept only in memory.
   */
  push?: string;
  /** Who asked for this undo while the service was stopped. The deadline is then 0 too. */
  asked_by?: Who;
}

const storedDeadlineOf = deadlineReader(({ deadline, timing }: PendingCommit) => ({ until: deadline, timing }));

/** Keeps the deadline of a commit that awaits confirmation, across restarts too. */
export class Confirmation {
  /** Why the last attempt to undo failed. */
  problems: string[] = [];
  readonly #meta: ReadonlyMap<string, unknown>;
  readonly #task: BackgroundTask;
  #isStopped = false;
  /** Until when a fleet's push is kept. */
  #trial: { push: string; deadline: Deadline } | undefined;
  /** The version at which a push that asked for confirmation last changed nothing. */
  #noOpAt: number | undefined;

  constructor(
    private readonly store: Store,
    private readonly history: History,
    queue: CommitQueue,
    private readonly log: Logger,
    /** Undoes the commit, if it is still pending and overdue. It is called in its turn. */
    private readonly undo: () => Promise<unknown>,
    private readonly onStatusChange: () => void,
  ) {
    this.#meta = store.table('meta');
    const dueInMs = (): number =>
      this.pending && !this.#isStopped ? this.#msLeft(this.pending) : Number.POSITIVE_INFINITY;
    this.#task = new BackgroundTask(queue, dueInMs, () => this.#tryUndo());
  }

  get pending(): PendingCommit | undefined {
    return this.#meta.get('pending') as PendingCommit | undefined;
  }

  get overdue(): PendingCommit | undefined {
    const { pending } = this;
    return pending && this.#msLeft(pending) <= 0 ? pending : undefined;
  }

  get confirmBy(): string | undefined {
    const { pending } = this;
    return pending && isoTimeOf(this.#deadlineOf(pending));
  }

  refuseIfPending(): void {
    const { pending } = this;
    if (!pending) return;
    refuseIfFleetPush(pending);
    const seconds = Math.max(0, Math.ceil(this.#msLeft(pending) / 1000));
    const message = `Version ${pending.undo_to + 1} awaits confirmation, with ${seconds} s left. Confirm it or roll it back first.`;
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }

  /** Starts the time now, when the change is in effect, however long its steps took. */
  writesFor(undoTo: number, isNewVersion: boolean, seconds: number): Writes {
    const { until, timing } = deadlineIn(Math.round(seconds * 1000));
    const pending: PendingCommit = { undo_to: undoTo, deadline: until, timing };
    return isNewVersion ? { meta: [['pending', pending]] } : {};
  }

  /** A fleet's push is pending even if it changes nothing, so that nothing else is confirmed or undone in its place. */
  writesForPush(undoTo: number, push: string): Writes {
    const pending: PendingCommit = { undo_to: undoTo, deadline: 0, push };
    return { meta: [['pending', pending]] };
  }

  /** Keeps a fleet's push that has just been committed for this long. */
  beginTrial(push: string, ms: number): void {
    this.#trial = { push, deadline: deadlineIn(ms) };
  }

  /** Moves the deadline of a fleet's push, unless that has passed. */
  extend(push: string, ms: number): void {
    if (this.pending?.push !== push || this.overdue) return;
    this.beginTrial(push, ms);
    this.watch();
  }

  /** @param meta saved along with the confirmation */
  async confirmPush(push: string, meta: Writes[string]): Promise<void> {
    if (this.pending?.push === push) await this.#settle(meta);
  }

  /** A script cannot know that its push changed nothing, and will confirm it. */
  expectNoOpConfirm(): void {
    this.#noOpAt = this.history.version;
  }

  /** @param version the one that the caller means to keep, so that a late call keeps nobody else's */
  async confirm(version: number | undefined): Promise<void> {
    const { pending, overdue, history } = this;
    if (pending) refuseIfFleetPush(pending);
    const awaited = pending && pending.undo_to + 1;
    // A push that changed nothing gives the current version, and so does one that was confirmed already.
    if (!pending && (version ?? this.#noOpAt) === history.version) return;
    if (!pending || overdue || (version ?? awaited) !== awaited) {
      const subject = version === undefined ? 'No change awaits' : `Version ${version} does not await`;
      const explanation =
        awaited && !overdue
          ? `Version ${awaited} does, and is left as it is.`
          : 'If its time ran out, it has been undone: see the history.';
      throw new ExecutionError(ProblemCode.VersionConflict, `${subject} confirmation. ${explanation}`);
    }
    await this.#settle([]);
  }

  async #settle(meta: Writes[string]): Promise<void> {
    await this.store.write({ meta: [['pending', null], ...meta] });
    this.watch();
    this.onStatusChange();
  }

  /** Sets the timer to the stored deadline, or clears it. */
  watch(): void {
    this.problems = [];
    this.#task.watch();
  }

  #deadlineOf(pending: PendingCommit): Deadline {
    if (!pending.push) return storedDeadlineOf(pending);
    return this.#trial?.push === pending.push ? this.#trial.deadline : deadlineIn(0);
  }

  #msLeft(pending: PendingCommit): number {
    return msLeft(this.#deadlineOf(pending));
  }

  /** Undoes an overdue commit now. It never rejects. */
  expire(): Promise<void> {
    return this.#task.run();
  }

  async #tryUndo(): Promise<void> {
    try {
      await this.undo();
    } catch (error) {
      const message = `A change was not confirmed in time, and undoing it failed. It will be tried again. ${messageOf(error)}`;
      this.problems = [message];
      this.log.error({}, message);
      this.onStatusChange();
    }
  }

  start(): void {
    this.#isStopped = false;
    this.watch();
  }

  stop(): void {
    this.#isStopped = true;
    this.#task.watch();
  }
}

function refuseIfFleetPush({ push }: PendingCommit): void {
  if (!push) return;
  const message = `The fleet's push ${push} is on trial here, and only the fleet can confirm it. Wait for it to end, or run "sockctl fleet abort".`;
  throw new ExecutionError(ProblemCode.VersionConflict, message);
}
