import { mergeWrites, type Writes } from '../../state/store.js';
import type { Candidate } from '../commit/candidate.js';
import type { Content } from '../commit/contents.js';
import type { Report } from '../commit/report.js';
import type { FileChange } from './file-change.js';
import type { FileGoal, FileState } from './file-state.js';

/** Works out what a candidate means for the files of one program. */
export class ProgramPlan {
  readonly changes: FileChange[] = [];
  /** Content that is only checked. */
  readonly trials: FileChange[] = [];
  readonly errors = new Map<FileState, unknown>();
  writes: Writes = {};
  readonly #goals = new Map<FileState, FileGoal>();
  readonly #compared = new Set<FileState>();

  constructor(
    private readonly states: FileState[],
    private readonly candidate: Candidate,
    private readonly report: Report,
  ) {}

  get hasSeenDisk(): boolean {
    return this.#compared.size > 0;
  }

  get secrets(): Content[] {
    return [
      ...this.changes.flatMap(({ file, options }) => (file.isSecret ? [options.before, options.content] : [])),
      ...[...this.#goals.values()].flatMap(({ rendering }) => rendering?.secrets ?? []),
    ];
  }

  /** @param touched the files that the candidate names, or whose templates read something that it names */
  async add(touched: ReadonlySet<FileState>): Promise<void> {
    for (const state of this.states) {
      if (touched.has(state)) await this.#planFile(state).catch((error) => this.errors.set(state, error));
    }
    if (this.changes.length === 0) return;
    // The files that change may need those that never got onto the disk.
    for (const state of this.states) {
      if (!state.isBehind || this.#compared.has(state) || this.errors.has(state)) continue;
      await this.#compare(state).catch((error) => this.errors.set(state, error));
    }
  }

  publish(): void {
    for (const [state, goal] of this.#goals) state.publish(goal);
    for (const state of this.#compared) state.isBehind = false;
  }

  async #planFile(state: FileState): Promise<void> {
    const { candidate, report } = this;
    const target = candidate.files?.get(state.file.name);
    const goal = this.#goalOf(state);
    const trial = state.trialOf(goal, candidate);
    if (trial) this.trials.push(trial);
    if (target) this.writes = mergeWrites(this.writes, await state.record(target, goal, report));
    if (target || state.isMovedBy(goal)) await this.#compare(state, target?.force);
  }

  async #compare(state: FileState, force = false): Promise<void> {
    const change = await state.changeTo(this.#goalOf(state), force, this.report);
    this.#compared.add(state);
    if (change) this.changes.push(change);
  }

  #goalOf(state: FileState): FileGoal {
    const goal = this.#goals.get(state) ?? state.goalOf(this.candidate);
    this.#goals.set(state, goal);
    return goal;
  }
}
