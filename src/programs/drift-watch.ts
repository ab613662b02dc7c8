import type { Participant, Step } from '../config/commit/step.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { messageOf } from '../support/thrown.js';
import { isSame } from '../support/values.js';
import { stampOf } from '../system/file-stamp.js';
import { unknownFiles } from './adoption.js';
import type { FileState } from './file-state.js';
import type { Programs } from './programs.js';

const POLL_MS = 5000;

/** Notices managed files that differ from what they should be. It reads a file only if `stat` shows a change. */
export class DriftWatch implements Participant {
  readonly #drifted = new Map<FileState, StatusProblem>();
  /** What `stat` gave just before each file was last compared. */
  readonly #stamps = new Map<FileState, string | undefined>();
  #unknown: StatusProblem[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly programs: Programs,
    private readonly ports: Pick<Ports, 'commits' | 'statusChanged'>,
  ) {}

  get problems(): StatusProblem[] {
    return [...this.#drifted.values(), ...this.#unknown];
  }

  start(): void {
    this.#timer = setTimeout(() => this.#poll().then(() => this.#timer?.refresh()), POLL_MS).unref();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** Any commit may mend a file, by writing it or by asking for what it holds. */
  plan(): Step[] {
    const cleanUp = async (): Promise<void> => {
      for (const state of [...this.#drifted.keys()]) await this.#compare(state);
      await this.#listFolders();
    };
    return this.#drifted.size + this.#unknown.length > 0
      ? [{ label: 'The watch for drift', actions: {}, cleanUp }]
      : [];
  }

  async #poll(): Promise<void> {
    for (const state of this.programs.states) {
      const { stamp } = await stampOf(state.file.path);
      if (stamp === this.#stamps.get(state)) continue;
      await this.ports.commits.betweenCommits(async () => this.#timer && this.#compare(state));
    }
    // Only what looks new waits for its turn, since a commit in progress may have put it there.
    if (!isSame(await this.#findUnknown(), this.#unknown))
      await this.ports.commits.betweenCommits(() => this.#listFolders());
  }

  async #findUnknown(): Promise<StatusProblem[]> {
    const unknown = await unknownFiles(this.programs);
    return unknown.map(({ name, note }) => ({ kind: 'drift', subject: name, message: `${name}: ${note}` }));
  }

  async #listFolders(): Promise<void> {
    this.#unknown = await this.#findUnknown();
    this.ports.statusChanged();
  }

  async #compare(state: FileState): Promise<void> {
    const { name: subject, path } = state.file;
    let problem: StatusProblem | undefined;
    const { stamp, isFresh } = await stampOf(path);
    this.#stamps.set(state, isFresh ? undefined : stamp);
    try {
      // A file that is skipped is a problem of another kind.
      const found = state.skippedBecause ? undefined : await state.drift();
      const advice = found?.note ?? '"sockctl config diff" shows how.';
      if (found) problem = { kind: 'drift', subject, message: `${subject}: ${path} is not as it should be. ${advice}` };
    } catch (error) {
      this.#stamps.delete(state);
      const message = this.ports.commits.scrub(`${subject}: it cannot be compared. ${messageOf(error)}`);
      problem = { kind: 'drift', subject, message, quotesFile: true };
    }
    if (isSame(problem, this.#drifted.get(state))) return;
    if (problem) this.#drifted.set(state, problem);
    else this.#drifted.delete(state);
    this.ports.statusChanged();
  }
}
