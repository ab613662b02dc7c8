import { type Content, type EncodedContent, encodeContent } from '../config/commit/contents.js';
import type { FileComparison } from '../config/commit/report.js';
import { diffFiles, type FileDiff } from '../config/files/diff.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { didYouMean } from '../support/nearest.js';
import { MASK } from '../support/secrets.js';
import type { FileState } from './file-state.js';
import type { Programs } from './programs.js';

/** Shows managed files to operators, less whatever is secret. It changes nothing. */
export class FileInspector {
  constructor(
    private readonly programs: Programs,
    private readonly scrub: (text: string) => string,
  ) {}

  /** What the file should hold. Until its first push, that is whatever is on disk. */
  async render(name: string): Promise<EncodedContent> {
    const state = this.programs.files.get(name);
    if (!state) {
      const hint = didYouMean(name, this.programs.files.keys());
      throw new ExecutionError(ProblemCode.ConfigNotRegistered, `${name}: there is no such managed file.${hint}`);
    }
    const { rendering } = state.desiredFor({});
    if (state.heldBecause) throw new ExecutionError(ProblemCode.ValueRefused, state.heldBecause);
    const shown = rendering ? rendering.shown : await this.#pushed(state);
    if (state.file.isSecret || shown === undefined) {
      throw new ExecutionError(ProblemCode.NoAccess, `${name}: it is secret or holds a secret, so it is not shown.`);
    }
    return encodeContent(shown);
  }

  /** The files that are pushed whole and exist, as a push would give them. */
  async contents(): Promise<Record<string, NonNullable<EncodedContent>>> {
    const entries: [string, NonNullable<EncodedContent>][] = [];
    for (const [name, state] of this.programs.files) {
      const content = state.file.templatePath ? null : encodeContent((await this.#pushed(state)) ?? null);
      if (content !== null) entries.push([name, state.file.isSecret ? MASK : content]);
    }
    return Object.fromEntries(entries);
  }

  async drift(): Promise<FileDiff[]> {
    const drifted: FileComparison[] = [];
    for (const state of this.programs.files.values()) {
      const comparison = await state.drift();
      if (comparison) drifted.push(comparison);
    }
    return this.diff(drifted);
  }

  diff(comparisons: FileComparison[], scrub = this.scrub): FileDiff[] {
    const fileOf = (name: string) => this.programs.files.get(name)?.file;
    const shown = comparisons.map((one) => (fileOf(one.name)?.isSecret && !one.note ? { name: one.name } : one));
    return diffFiles(shown, (name) => fileOf(name)?.path ?? name, scrub);
  }

  /** Undefined if the file still holds what a former template may have made of a secret. */
  async #pushed({ file, secrets }: FileState): Promise<Content | undefined> {
    const pushed = this.programs.stored.pushed(file.name);
    const content = pushed === undefined ? await file.read() : pushed;
    return file.isSecret ? content : secrets.shown(content);
  }
}
