import type { Candidate, FileTarget } from '../config/commit/candidate.js';
import { type Content, digestOf, isSameContent } from '../config/commit/contents.js';
import { FILE_PREFIX, TEMPLATE_PREFIX } from '../config/commit/history.js';
import { type FileComparison, IS_SECRET, type Report } from '../config/commit/report.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { RecordTable } from '../records/records.js';
import { mergeWrites, type Writes } from '../state/store.js';
import { load } from '../support/load.js';
import { FileChange } from './file-change.js';
import { FileSecrets, hidesValues } from './file-secrets.js';
import type { ManagedFile } from './managed-file.js';
import type { Program } from './program.js';
import type { StoredFiles } from './stored-files.js';
import type { Renderer, Rendering } from './templates/renderer.js';
import type { Template } from './templates/template.js';

interface FileContext {
  stored: StoredFiles;
  renderer: Renderer;
  records: RecordTable;
  hasStateDir: boolean;
}

/** What a candidate calls for in one file. */
export interface DesiredContent {
  /** Undefined for a file that has never been pushed, which is left alone. */
  content: Content | undefined;
  template?: Template;
  rendering?: Rendering;
}

/** What the committed state calls for in one managed file, and how a candidate would change that. */
export class FileState {
  /** Not known to be on disk, so it is looked at whenever its program changes. */
  isBehind = true;
  readonly secrets: FileSecrets;
  #template: Template | undefined;
  /** Undefined until a commit has looked at the file. */
  #rendering: Rendering | undefined;
  /** What the template gave at start-up. */
  #firstRendering: Rendering | undefined;

  constructor(
    readonly file: ManagedFile,
    readonly program: Program,
    private readonly context: FileContext,
  ) {
    this.secrets = new FileSecrets(file, context.stored, context.records, context.hasStateDir);
  }

  /** Loads the stored template. It throws for the problems of the template on disk, and returns its warnings. */
  load(): string[] {
    const source = this.file.readTemplate();
    if (source === undefined) return [];
    const { renderer } = this.context;
    const onDisk = this.#compile(source);
    // Once a commit has looked at the file, only a commit changes its template.
    if (this.#rendering) {
      renderer.render(this.file, onDisk, {});
      return onDisk.warnings;
    }
    this.#startWith(onDisk);
    this.useStoredTemplate();
    return onDisk.warnings;
  }

  /** Uses the template that the state holds, whatever is on disk. */
  useStoredTemplate(): void {
    const { stored } = this.context;
    const source = stored.contents.get(stored.templates.get(this.file.name)?.digest ?? '')?.toString();
    if (source === undefined || !this.#template) return;
    try {
      const inEffect = this.#compile(source);
      if (inEffect !== this.#template) this.#startWith(inEffect);
    } catch {
      // The records that the stored template needs are gone, so there is only the one on disk.
    }
  }

  /** The pieces of a text that quote something secret from the file. */
  secretsIn(text: string): string[] {
    return this.secrets.quotedIn(text, this.#template?.source);
  }

  /** The template on disk, if it is not the one that was last read. */
  get changedTemplate(): string | undefined {
    const source = this.file.readTemplate();
    const read = this.context.stored.templates.get(this.file.name)?.read;
    return source === undefined || digestOf(source) === read ? undefined : source;
  }

  /** The hosts that the rendering in effect looked up. */
  get hostNames(): string[] {
    return (this.#rendering ?? this.#firstRendering)?.hostNames ?? [];
  }

  /** Why the file is left as it is, if it is. */
  get heldBecause(): string | undefined {
    const names = (this.#rendering ?? this.#firstRendering)?.fallbacks ?? [];
    return names.length > 0 ? this.#heldMessage(names) : undefined;
  }

  /** @throws if the template cannot be rendered, or would put a default in place of a stored value */
  desiredFor(candidate: Candidate): DesiredContent {
    const { file, context } = this;
    const target = candidate.files?.get(file.name);
    const template = target?.template ? this.#compile(target.template.source) : this.#template;
    if (!template)
      return { content: target?.content === undefined ? context.stored.pushed(file.name) : target.content };
    const rendering = context.renderer.render(file, template, candidate);
    this.secrets.add(rendering);
    if (rendering.fallbacks.length === 0) return { content: rendering.content, template, rendering };
    if (isSameContent(rendering.content, (this.#rendering ?? this.#firstRendering)?.content) && this.heldBecause) {
      return { content: undefined };
    }
    throw new ExecutionError(ProblemCode.ValueRefused, this.#heldMessage(rendering.fallbacks));
  }

  /** A file that is edited by hand stays so until a commit names it or changes what it should hold. */
  isChangedBy({ rendering }: DesiredContent): boolean {
    return (
      rendering !== undefined && (!isSameContent(rendering.content, this.#rendering?.content) || !!this.heldBecause)
    );
  }

  /** Compares the desired content with the disk. Undefined if nothing is to be done. */
  async changeTo(desired: DesiredContent, force: boolean, report: Report): Promise<FileChange | undefined> {
    const { file, context } = this;
    const { content, rendering } = desired;
    if (content === undefined) return undefined;
    const before = await file.read();
    const mismatch = content ? await file.accessMismatch() : undefined;
    const isInPlace = isSameContent(before, content) && !mismatch;
    if (!isInPlace) {
      const comparison = this.#compare(before, desired, mismatch);
      report.files.push(comparison);
      if (rendering && !isSameContent(before, content)) report.rendered.push(comparison);
    }
    if (isInPlace && !force && !context.stored.unsettled.has(file.name)) return undefined;
    const isForeign = before !== null && !context.stored.isOurs(file.name, before);
    const isPrivate = file.isSecret || (rendering?.readsSecret ?? false);
    const isPlain = !!rendering && !hidesValues(rendering) && isSameContent(this.secrets.shown(before), before);
    this.secrets.willReplace(before, content);
    return new FileChange(file, { content, before, isInPlace, isForeign, isPrivate, isPlain });
  }

  /** Content that is only checked: what the next start would render, if that is something else. */
  nextStartChange({ template, content }: DesiredContent, candidate: Candidate): FileChange | undefined {
    const later = template && this.context.renderer.renderForNextStart(this.file, template, candidate);
    if (!later || isSameContent(later.content, content)) return undefined;
    this.secrets.add(later);
    return new FileChange(this.file, {
      content: later.content,
      before: null,
      isInPlace: false,
      isForeign: false,
      isPrivate: true,
      isPlain: false,
    });
  }

  /** Adds a new template or pushed content to the report, and returns the writes that save it. */
  async record(target: FileTarget, desired: DesiredContent, report: Report): Promise<Writes> {
    const { name, isSecret } = this.file;
    const { stored } = this.context;
    const note = (prefix: string, from: Content, to: Content, isHidden = isSecret): Writes => {
      if (isSameContent(from, to)) return {};
      report.changes.push([prefix + name, digestOf(from), digestOf(to), isHidden ? IS_SECRET : 0]);
      return stored.contents.writesFor(from, to);
    };
    if (target.template && desired.template && this.#template) {
      const source = Buffer.from(desired.template.source);
      const digest = digestOf(source);
      const row = stored.templates.get(name);
      const read = target.template.isFromDisk ? digest : (row?.read ?? digest);
      const change = note(TEMPLATE_PREFIX, Buffer.from(this.#template.source), source);
      if (row?.digest === digest && row.read === read) return change;
      return { ...stored.contents.writesFor(source), ...change, templates: [[name, { digest, read }]] };
    }
    if (target.content === undefined || this.#template) return {};
    const pushed = stored.pushed(name);
    const from = pushed === undefined ? await this.file.read() : pushed;
    const change = note(FILE_PREFIX, from, target.content, this.secrets.shown(from) === undefined);
    if (isSameContent(pushed, target.content)) return {};
    return mergeWrites(
      { ...stored.contents.writesFor(target.content), ...change },
      { files: [[name, digestOf(target.content)]] },
    );
  }

  publish({ template, rendering }: DesiredContent): void {
    this.#template = template ?? this.#template;
    this.#rendering = rendering ?? this.#rendering;
    if (rendering) this.secrets.putInEffect(rendering, !this.isBehind);
  }

  /** For a file that start-up could not install. A later change that renders the same content then leaves it alone. */
  keepFirstRendering(): void {
    this.#rendering ??= this.#firstRendering;
  }

  /** How the disk differs from what the file should hold, if it does. */
  async drift(): Promise<FileComparison | undefined> {
    const { name } = this.file;
    const { content, rendering } = this.desiredFor({});
    if (content === undefined)
      return this.heldBecause ? { name, contents: [null, null], note: this.heldBecause } : undefined;
    const found = await this.file.read();
    const note = content ? await this.file.accessMismatch() : undefined;
    if (isSameContent(found, content)) return note ? { name, contents: [null, null], note } : undefined;
    // With masks on both sides, a difference could look like none.
    const isShown = isSameContent(this.secrets.shown(found), found) && !(rendering && hidesValues(rendering));
    return { name, contents: isShown ? [content, found] : undefined, note };
  }

  #compare(before: Content, { content = null, rendering }: DesiredContent, note: string | undefined): FileComparison {
    const { name } = this.file;
    if (isSameContent(before, content)) return { name, contents: [null, null], note };
    const to = rendering ? rendering.shown : content;
    const from = this.secrets.shown(before);
    if (from === undefined || to === undefined) return { name, note };
    return {
      name,
      contents: [from, to],
      note: isSameContent(from, to) ? 'What changes is not shown, since it may be secret.' : note,
    };
  }

  #startWith(template: Template): void {
    const { renderer } = this.context;
    this.#firstRendering = renderer.render(this.file, template, {});
    this.#template = template;
    this.secrets.putInEffect(this.#firstRendering, false);
    const asStored = renderer.renderAsStored(this.file, template);
    if (asStored) this.secrets.add(asStored);
  }

  #compile(source: string): Template {
    if (source === this.#template?.source) return this.#template;
    const { Template } = load('the template engine', (): typeof import('./templates/template.js') =>
      require('./templates/template.js'),
    );
    return new Template(this.file.templatePath as string, source, this.context.records, this.program.has('check'));
  }

  #heldMessage(names: string[]): string {
    const { name, path } = this.file;
    return (
      `${name}: ${path} is left as it is, since it would get the default in place of the stored value of ` +
      `${names.join(', ')}, which no longer fits. Set or reset that first; a new restart value also needs a restart.`
    );
  }
}
