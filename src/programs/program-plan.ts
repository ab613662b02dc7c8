import type { Candidate } from '../config/commit/candidate.js';
import type { Report } from '../config/commit/report.js';
import { mergeWrites, type Writes } from '../state/store.js';
import type { FileChange } from './file-change.js';
import type { DesiredContent, FileState } from './file-state.js';

/** Works out what a candidate means for the files of one program. */
export class ProgramPlan {
  readonly changes: FileChange[] = [];
  /** What the next start would render. It is checked, and not installed. */
  readonly nextStartChanges: FileChange[] = [];
  readonly errors = new Map<FileState, unknown>();
  writes: Writes = {};
  readonly #desired = new Map<FileState, DesiredContent>();
  readonly #compared = new Set<FileState>();

  constructor(
    private readonly states: FileState[],
    private readonly candidate: Candidate,
    private readonly report: Report,
  ) {}

  /** The files whose content it has worked out. */
  get planned(): FileState[] {
    return [...this.#desired.keys()].filter((state) => !this.errors.has(state));
  }

  get hasSeenDisk(): boolean {
    return this.#compared.size > 0;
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
    const missed = new Set(this.changes.filter(({ isInstalled }) => !isInstalled).map(({ file }) => file));
    for (const state of this.#compared) state.isBehind = missed.has(state.file);
    for (const state of this.errors.keys()) state.isBehind = true;
    for (const [state, desired] of this.#desired) state.publish(desired);
  }

  async #planFile(state: FileState): Promise<void> {
    const { candidate, report } = this;
    const target = candidate.files?.get(state.file.name);
    const desired = this.#desiredFor(state);
    const later = state.nextStartChange(desired, candidate);
    if (later) this.nextStartChanges.push(later);
    if (target) this.writes = mergeWrites(this.writes, await state.record(target, desired, report));
    if (target || state.isChangedBy(desired)) await this.#compare(state, target?.force);
  }

  async #compare(state: FileState, force = false): Promise<void> {
    const change = await state.changeTo(this.#desiredFor(state), force, this.report);
    this.#compared.add(state);
    if (change) this.changes.push(change);
  }

  #desiredFor(state: FileState): DesiredContent {
    const desired = this.#desired.get(state) ?? state.desiredFor(this.candidate);
    this.#desired.set(state, desired);
    return desired;
  }
}
