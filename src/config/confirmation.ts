import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Store } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import { Alarm } from '../support/time.js';

const RETRY_MS = 5000;

/** A commit that will be undone unless it is confirmed. */
export interface Pending {
  /** The version to go back to. */
  undo_to: number;
  /** Milliseconds since 1970. */
  deadline: number;
}

/** Keeps the deadline of a commit that awaits confirmation, across restarts too. */
export class Confirmation {
  /** Why the last attempt to undo failed. */
  trouble: string | undefined;
  readonly #meta: ReadonlyMap<string, unknown>;
  readonly #alarm = new Alarm();
  #isStopped = false;

  constructor(
    store: Store,
    private readonly log: Logger,
    /** Undoes the commit, if it is still pending and overdue when its turn comes. */
    private readonly undo: () => Promise<unknown>,
    private readonly onTrouble: () => void,
  ) {
    this.#meta = store.table('meta');
  }

  get pending(): Pending | undefined {
    return this.#meta.get('pending') as Pending | undefined;
  }

  get overdue(): Pending | undefined {
    const { pending } = this;
    return pending && pending.deadline <= Date.now() ? pending : undefined;
  }

  get confirmBy(): string | undefined {
    return this.pending && new Date(this.pending.deadline).toISOString();
  }

  refuseIfPending(): void {
    const { pending } = this;
    if (!pending) return;
    const seconds = Math.max(0, Math.ceil((pending.deadline - Date.now()) / 1000));
    const message = `Version ${pending.undo_to + 1} awaits confirmation, with ${seconds} s left. Confirm it or roll it back first.`;
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }

  /** Brings the alarm in line with what is stored. */
  watch(): void {
    const { pending } = this;
    this.trouble = undefined;
    if (pending && !this.#isStopped) this.#alarm.set(pending.deadline, () => void this.expire());
    else this.#alarm.clear();
  }

  async expire(): Promise<void> {
    try {
      await this.undo();
    } catch (error) {
      this.trouble = `A change was not confirmed in time, and undoing it failed. It will be tried again. ${messageOf(error)}`;
      this.log.error({}, this.trouble);
      this.onTrouble();
      if (!this.#isStopped) this.#alarm.set(Date.now() + RETRY_MS, () => void this.expire());
    }
  }

  start(): void {
    this.#isStopped = false;
    this.watch();
  }

  stop(): void {
    this.#isStopped = true;
    this.#alarm.clear();
  }
}
