import fs from 'node:fs';
import type { Participant, Step } from '../config/commit/step.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { isSame } from '../support/values.js';
import type { FileState } from './file-state.js';

const POLL_MS = 5000;
/** A file system's clock may be this coarse, so that a second write within it leaves the same times. */
const COARSEST_TIME_MS = 2000;

/** Notices managed files that differ from what they should be. It reads a file only if `stat` shows a change. */
export class DriftWatch implements Participant {
  readonly #drifted = new Map<FileState, StatusProblem>();
  /** What `stat` gave just before each file was last compared. */
  readonly #stamps = new Map<FileState, string | undefined>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly states: readonly FileState[],
    private readonly ports: Pick<Ports, 'commits' | 'statusChanged'>,
  ) {}

  get problems(): StatusProblem[] {
    return [...this.#drifted.values()];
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
    };
    return this.#drifted.size > 0 ? [{ label: 'The watch for drift', actions: {}, cleanUp }] : [];
  }

  /** One file at a time, so that a disk that hangs takes only one thread of the host's pool. */
  async #poll(): Promise<void> {
    for (const state of this.states) {
      const stamp = await stampOf(state.file.path);
      if (stamp !== undefined && stamp === this.#stamps.get(state)) continue;
      await this.ports.commits.betweenCommits(async () => this.#timer && this.#compare(state));
    }
  }

  async #compare(state: FileState): Promise<void> {
    const { name: subject, path } = state.file;
    let problem: StatusProblem | undefined;
    this.#stamps.set(state, await stampOf(path));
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

/** Changes with a file's content, mode and owner. Undefined if the file changed too recently to be sure of that. */
function stampOf(path: string): Promise<string | undefined> {
  return new Promise((resolve) =>
    fs.stat(path, (error, stats) => {
      if (error) return resolve(codeOf(error));
      const { dev, ino, size, mtimeMs, ctimeMs } = stats;
      resolve(
        Math.abs(Date.now() - ctimeMs) < COARSEST_TIME_MS ? undefined : [dev, ino, size, mtimeMs, ctimeMs].join(),
      );
    }),
  );
}
