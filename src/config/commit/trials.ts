// A change that is not yet trusted is on trial: it is undone at a deadline, unless its judge keeps it.
import type { StatusProblem } from '../../problems/problems.js';
import type { Who } from '../../protocol/call.js';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { mergeWrites, type Store, type Writes } from '../../state/store.js';
import type { Logger } from '../../support/logger.js';
import { messageOf } from '../../support/thrown.js';
import { type Deadline, deadlineIn, deadlineReader, isoTimeOf, msLeft, type Timing } from '../../support/time.js';
import { BackgroundTask } from './background.js';
import type { CommitQueue } from './queue.js';
import type { Report } from './report.js';

/** A trial as `meta.pending` stores it. Its id, if it has one, is under its judge's `idField`. */
export interface StoredTrial {
  undo_to: number;
  /** Milliseconds since 1970. It is 0 for a trial that any start undoes, whose deadline is kept only in memory. */
  deadline: number;
  timing?: Timing | undefined;
  /** Who asked for the undo while the service was stopped. */
  asked_by?: Who;
  /** The source that brought the change, and will bring it again. Its trial gives way to an operator's change. */
  source?: { name: string; key: string };
  /** The rows that an undo puts back, and the held files that it leaves on disk, as the change did. */
  kept_out?: Report['formerKeptOut'];
  kept_files?: string[];
  /** The programs that the change restarted, as its undo does too. */
  restarted?: string[];
  /** What an undo puts back on disk. */
  edits?: Report['edits'];
  /** Saved when it is kept. */
  on_keep?: Writes;
  [field: string]: unknown;
}

export interface Trial {
  judge: Judge;
  id: string | undefined;
  /** The version to go back to. */
  undoTo: number;
  deadline: Deadline;
  stored: StoredTrial;
  /** Why its judge has failed it, if it has. */
  reason: string | undefined;
}

/** Whoever decides a trial, by calling `keep` or `fail`. */
export interface Judge {
  /**
   * The stored field that tells its trials from others. They have ids, and do not outlast a restart. The operator has
   * none.
   */
  readonly idField?: string;
  /** Whether a process that takes over goes on with the trial, which then has no deadline. */
  inherits?(trial: Trial): boolean;
  /** Told before the trial is undone for an operator's change. */
  onGiveWay?(trial: Trial): Promise<void>;
  /** Saved with an operator's rollback of the trial. */
  rollbackWrites?(trial: Trial): Writes;
  /** Says what awaits it, and what to do. It is also why any other change is refused. */
  describe(trial: Trial): string;
  /** The comment of the version that undoes the trial. */
  undoComment(trial: Trial): string;
  /** What the status shows of the trial, besides its deadline. */
  status?(trial: Trial): object;
}

/** How a commit is put on trial. The time starts when the change is in effect, however long its steps took. */
export interface TrialTerms {
  judge: Judge;
  id?: string;
  /** Infinity leaves the end to the judge. */
  ms: number;
  /** It begins even if the commit changes nothing, so that nothing else is kept or undone in its place. */
  beginsAlways?: boolean;
  /** Further fields of the stored trial. */
  fields?: () => object;
  /** Saved with the commit, by whether the trial begins. */
  writes?: (begins: boolean) => Writes;
}

interface Dependencies {
  store: Store;
  queue: CommitQueue;
  log: Logger;
  /** Judges the trials that name no other judge, or one that is not here. */
  operator: Judge;
  /** Commits the undo, and ends the trial with it. It is called in its turn. */
  undo(trial: Trial): Promise<unknown>;
  onStatusChange(): void;
}

const END_OF_TRIAL: Writes = { meta: [['pending', null]] };

/** Ends a trial that is not kept. What holds kept out of its change is forgotten, and what that replaced is back. */
export function undoWritesOf({ stored: { kept_out } }: Trial): Writes {
  return { ...END_OF_TRIAL, ...(kept_out && { kept_out }) };
}

const storedDeadlineOf = deadlineReader(({ deadline, timing }: StoredTrial) => ({ until: deadline, timing }));

/** There is at most one trial at a time. */
export class Trials {
  readonly #judges: Judge[] = [];
  readonly #task: BackgroundTask;
  #unstored: { id: string; deadline: Deadline; reason?: string | undefined } | undefined;
  #failedUndo: string | undefined;
  #isStopped = false;

  constructor(private readonly context: Dependencies) {
    const dueInMs = (): number => {
      const trial = this.#isStopped ? undefined : this.current;
      return trial ? msLeft(trial.deadline) : Number.POSITIVE_INFINITY;
    };
    this.#task = new BackgroundTask(context.queue, dueInMs, () => this.#undoIfOverdue());
  }

  addJudge(judge: Judge): void {
    this.#judges.push(judge);
  }

  get current(): Trial | undefined {
    const stored = this.context.store.table<StoredTrial>('meta').get('pending');
    if (!stored) return undefined;
    const judge = this.#judges.find(({ idField = '' }) => idField in stored) ?? this.context.operator;
    const id = stored[judge.idField ?? ''] as string | undefined;
    const own = this.#unstored?.id === id ? this.#unstored : undefined;
    const deadline = id ? (own?.deadline ?? deadlineIn(0)) : storedDeadlineOf(stored);
    return { judge, id, undoTo: stored.undo_to, deadline, stored, reason: own?.reason };
  }

  /** When the change is undone unless someone confirms it. */
  get confirmBy(): string | undefined {
    const trial = this.current;
    return trial && !trial.judge.inherits ? isoTimeOf(trial.deadline) : undefined;
  }

  get overdue(): Trial | undefined {
    const trial = this.current;
    return trial && msLeft(trial.deadline) <= 0 ? trial : undefined;
  }

  /** Whether there is a trial that its judge can still keep. */
  get isRunning(): boolean {
    return this.current !== undefined && !this.overdue;
  }

  get problems(): StatusProblem[] {
    const trial = this.current;
    if (!trial) return [];
    const subject = `version ${trial.undoTo + 1}`;
    const message = this.#failedUndo;
    return [
      { kind: 'on_trial', subject, message: trial.judge.describe(trial) },
      ...(message ? [{ kind: 'apply_failed', subject, message, quotesFile: true } as const] : []),
    ];
  }

  refuseChange(): void {
    const trial = this.current;
    if (trial) throw new ExecutionError(ProblemCode.VersionConflict, trial.judge.describe(trial));
  }

  /** What begins a trial, when it is saved with a commit. */
  writesFor(
    { judge: { idField }, id, ms, beginsAlways, fields, writes }: TrialTerms,
    undoTo: number,
    { changes, formerKeptOut, keptFiles, restarted, edits }: Report,
  ): Writes {
    if (changes.length === 0 && !beginsAlways) return writes?.(false) ?? {};
    const { until, timing } = deadlineIn(ms);
    const end = idField ? { deadline: 0, [idField]: id } : { deadline: until, timing };
    const held = formerKeptOut.length + keptFiles.size > 0 && {
      kept_out: formerKeptOut,
      kept_files: [...keptFiles.keys()],
    };
    const forUndo = { ...held, ...(restarted.length > 0 && { restarted }), ...(edits.length > 0 && { edits }) };
    return mergeWrites(writes?.(true) ?? {}, {
      meta: [['pending', { undo_to: undoTo, ...end, ...forUndo, ...fields?.() }]],
    });
  }

  /** For when a commit has been saved, which may have begun a trial or ended one. */
  committed(terms?: TrialTerms): void {
    if (terms?.id && this.#isCurrent(terms.id)) this.#unstored = { id: terms.id, deadline: deadlineIn(terms.ms) };
    this.#failedUndo = undefined;
    this.#task.watch();
  }

  /** Moves a trial's deadline, unless that has passed. */
  extend(terms: TrialTerms): void {
    if (this.#isCurrent(terms.id) && !this.overdue) this.committed(terms);
  }

  /**
   * Keeps the change, if it is still on trial. The caller must have the queue's turn.
   *
   * @param writes saved along with that
   */
  async keep(id: string | undefined, writes: Writes = {}): Promise<void> {
    if (!this.#isCurrent(id)) return;
    await this.context.store.write(mergeWrites(END_OF_TRIAL, writes));
    this.committed();
    this.context.onStatusChange();
  }

  /** Undoes the change now, if it is still on trial. An undo that fails is tried again, so this never rejects. */
  async fail(id: string, reason?: string): Promise<void> {
    if (!this.#isCurrent(id)) return;
    this.#unstored = { id, deadline: deadlineIn(0), reason };
    await this.#task.run();
  }

  /** Undoes a source's trial, so that an operator's change can go ahead. The caller must have the queue's turn. */
  async giveWay(): Promise<void> {
    const trial = this.current;
    if (!trial?.stored.source || this.overdue) return;
    await trial.judge.onGiveWay?.(trial);
    await this.context.undo({ ...trial, reason: "It gave way to an operator's change, and will be tried again." });
  }

  /** Resolves once a trial that is overdue has had one attempt at its undo. */
  async start(isTakeover: boolean): Promise<void> {
    const trial = this.current;
    const isInherited = isTakeover && trial?.id && trial.judge.inherits?.(trial);
    this.#isStopped = false;
    this.committed(
      isInherited ? { judge: trial.judge, id: trial.id as string, ms: Number.POSITIVE_INFINITY } : undefined,
    );
    if (this.overdue) await this.#task.run();
  }

  stop(): void {
    this.#isStopped = true;
    this.#task.watch();
  }

  #isCurrent(id: string | undefined): boolean {
    const trial = this.current;
    return trial !== undefined && trial.id === id;
  }

  async #undoIfOverdue(): Promise<void> {
    const { undo, log, onStatusChange } = this.context;
    const trial = this.overdue;
    try {
      if (trial) await undo(trial);
    } catch (error) {
      this.#failedUndo = `A change was not confirmed in time, and undoing it failed. It will be tried again. ${messageOf(error)}`;
      log.error({}, this.#failedUndo);
      onStatusChange();
    }
  }
}
