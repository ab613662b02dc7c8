import type { Candidate, FileTarget } from '../config/commit/candidate.js';
import { type Content, digestOf, encodeContent, isSameContent } from '../config/commit/contents.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from '../config/commit/history.js';
import { type FileComparison, IS_SECRET, type Report } from '../config/commit/report.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { RecordEntry } from '../records/record.js';
import { mergeWrites, type Writes } from '../state/store.js';
import { FileChange } from './file-change.js';
import { hidesValues } from './file-secrets.js';
import type { DesiredContent, FileContext, FileState } from './file-state.js';
import { linkChangeOf, refuseSharedTarget } from './managed-links.js';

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
    readonly candidate: Candidate,
    readonly report: Report,
    private readonly context: FileContext,
  ) {}

  /** The files whose content it has worked out. */
  get planned(): FileState[] {
    return [...this.#desired.keys()].filter((state) => !this.errors.has(state));
  }

  /** The `restart` records that the program's templates read. */
  get restarting(): RecordEntry[] {
    return this.states.flatMap((state) => (this.#desired.get(state) ?? state).rendering?.restarting ?? []);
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
      if (state.disk === 'current' || this.#compared.has(state) || this.errors.has(state)) continue;
      await this.#compare(state).catch((error) => this.errors.set(state, error));
    }
  }

  publish(): void {
    const missed = new Set(this.changes.filter(({ isInstalled }) => !isInstalled).map(({ file }) => file));
    for (const state of this.#compared) {
      state.disk = missed.has(state.file) ? 'unknown' : 'current';
      state.hasRestoredEdit = this.candidate.files?.get(state.file.name)?.edit !== undefined;
    }
    for (const state of this.errors.keys()) state.disk = 'unknown';
    for (const [state, desired] of this.#desired) state.publish(desired);
  }

  async #planFile(state: FileState): Promise<void> {
    const { name, isInFolder } = state.file;
    const target = this.candidate.files?.get(name);
    if (isInFolder && target?.content === null && !this.context.stored.isPushed(name) && (await state.file.read())) {
      this.report.notes.push(
        `${name}: it is not removed, since sockctl did not put it there. Run "sockctl config adopt ${name}" first.`,
      );
      this.#compared.add(state);
      return;
    }
    const desired = this.#desiredFor(state);
    this.#planNextStart(state, desired);
    if (target) this.writes = mergeWrites(this.writes, await this.#record(state, target, desired));
    if (target?.isAdopted && !target.force) return;
    if (target || state.isChangedBy(desired)) await this.#compare(state, target?.force);
  }

  #planNextStart({ file, secrets }: FileState, desired: DesiredContent): void {
    const later = desired.template && this.context.renderer.renderForNextStart(file, desired.template, this.candidate);
    if (!later || isSameContent(later.content, desired.content)) return;
    secrets.add(later);
    const unseen = { before: null, isInPlace: false, isForeign: false, isPrivate: true, isPlain: false };
    this.nextStartChanges.push(new FileChange(file, { ...unseen, content: later.content }));
  }

  /** Adds a new template or pushed content to the report, and returns the writes that save it. */
  async #record(state: FileState, target: FileTarget, desired: DesiredContent): Promise<Writes> {
    const { template, secrets } = state;
    const { name, isSecret } = state.file;
    const { stored } = this.context;
    const note = (prefix: string, from: Content, to: Content, isHidden = isSecret): Writes => {
      if (isSameContent(from, to)) return {};
      this.report.changes.push([prefix + name, digestOf(from), digestOf(to), isHidden ? IS_SECRET : 0]);
      return stored.contents.writesFor(from, to);
    };
    if (target.template && desired.template && template) {
      const source = Buffer.from(desired.template.source);
      const digest = digestOf(source);
      const row = stored.templates.get(name);
      const read = target.template.isFromDisk ? digest : (row?.read ?? digestOf(template.source));
      const change = note(TEMPLATE_PREFIX, Buffer.from(template.source), source);
      if (row?.digest === digest && row.read === read) return change;
      return { ...stored.contents.writesFor(source), ...change, templates: [[name, { digest, read }]] };
    }
    if (target.content === undefined || template) return {};
    const pushed = stored.pushed(name);
    const from = await state.pushedOrFound();
    const digest = digestOf(target.content);
    // To roll back the first version of a file that was found changes nothing.
    if (target.isAdopted && pushed === undefined && target.content)
      this.report.changes.push([FILE_PREFIX + name, digest, digest, isSecret ? IS_SECRET : 0]);
    const change = note(FILE_PREFIX, from, target.content, secrets.shown(from) === undefined);
    if (isSameContent(pushed, target.content)) return {};
    return mergeWrites({ ...stored.contents.writesFor(target.content), ...change }, { files: [[name, digest]] });
  }

  async #compare(state: FileState, force = false): Promise<void> {
    const change = await this.#changeTo(state, this.#desiredFor(state), force);
    this.#compared.add(state);
    if (change) this.changes.push(change);
  }

  /** Compares the desired content with the disk. Undefined if nothing is to be done. */
  async #changeTo(state: FileState, desired: DesiredContent, force: boolean): Promise<FileChange | undefined> {
    const { report, context } = this;
    const { file, secrets } = state;
    const { rendering } = desired;
    const target = this.candidate.files?.get(file.name) ?? {};
    const isEdit = target.edit !== undefined;
    const content = isEdit ? target.edit : desired.content;
    if (content === undefined) return undefined;
    const before = await file.read();
    const mismatch = content ? await file.accessMismatch() : undefined;
    const links = await linkChangeOf(file, before, content, target, context.stored);
    const isInPlace = isSameContent(before, content) && !mismatch && !links.oldLink;
    if (this.candidate.keptFiles?.has(file.name)) {
      report.keptFiles.set(file.name, !isInPlace);
      return undefined;
    }
    if (!isSameContent(before, content) && state.isEdit(before)) {
      if (!force && this.#keepsEdit(state, desired)) return undefined;
      // What a declared file holds before its first push is no edit, and the history keeps it.
      if (rendering || file.isInFolder || context.stored.pushed(file.name))
        report.edits.push([file.name, encodeContent(before)]);
    }
    if (!isInPlace) {
      if (links.refusal) throw new ExecutionError(ProblemCode.ValueRefused, links.refusal);
      if (!links.oldLink && !links.newLink) await refuseSharedTarget(file, context.entries);
      const comparison = comparisonOf(state, before, desired, mismatch);
      report.files.push(
        isEdit ? { name: file.name, contents: [null, null], note: 'The edit made by hand comes back.' } : comparison,
      );
      if (rendering && !isSameContent(before, content)) report.rendered.push(comparison);
    }
    if (isInPlace && !force && !context.stored.unsettled.has(file.name)) return undefined;
    const isForeign = before !== null && !context.stored.isOurs(file.name, before);
    const isPrivate = file.isSecret || (rendering?.readsSecret ?? false);
    const isPlain = !!rendering && !hidesValues(rendering) && isSameContent(secrets.shown(before), before);
    secrets.willReplace(before, content);
    return new FileChange(file, { content, before, isInPlace, isForeign, isPrivate, isPlain, isEdit, ...links });
  }

  /**
   * Whether an edit made by hand stays, since the program refuses drift and the commit asks nothing new of the file.
   *
   * @throws if it does ask for something new
   */
  #keepsEdit(state: FileState, { content, rendering }: DesiredContent): boolean {
    const { name, path } = state.file;
    if (!state.program.refusesDrift) return false;
    const take = state.template
      ? 'To keep the edit, make its template give the same'
      : `"sockctl config adopt ${name}" takes the edit as a version`;
    const reload = rendering || this.context.stored.pushed(name) ? ', or run "sockctl config reload --force"' : '';
    const message = `${name}: ${path} was changed by hand, and on_drift is refuse. ${take}. To overwrite it, push with --force${reload}.`;
    const isNew = rendering
      ? !isSameContent(content, state.rendering?.content)
      : this.candidate.files?.get(name)?.content !== undefined;
    if (isNew && (this.candidate.overwrite || this.candidate.overridesHolds)) return false;
    if (isNew) throw new ExecutionError(ProblemCode.VersionConflict, message);
    this.report.notes.push(message);
    return true;
  }

  #desiredFor(state: FileState): DesiredContent {
    const desired = this.#desired.get(state) ?? state.desiredFor(this.candidate);
    this.#desired.set(state, desired);
    return desired;
  }
}

function comparisonOf(state: FileState, before: Content, desired: DesiredContent, note?: string): FileComparison {
  const { name } = state.file;
  const { content = null, rendering } = desired;
  if (isSameContent(before, content)) return { name, contents: [null, null], note };
  const to = rendering ? rendering.shown : content;
  const from = state.secrets.shown(before);
  if (from === undefined || to === undefined) return { name, note };
  const hidden = 'What changes is not shown, since it may be secret.';
  return { name, contents: [from, to], note: isSameContent(from, to) ? hidden : note };
}
