import type { Candidate } from '../config/commit/candidate.js';
import { type Content, digestOf, isSameContent } from '../config/commit/contents.js';
import type { FileComparison } from '../config/commit/report.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { RecordTable } from '../records/records.js';
import { load } from '../support/load.js';
import { FileSecrets, hidesValues } from './file-secrets.js';
import type { ManagedFile } from './managed-file.js';
import type { Program } from './program.js';
import type { StoredFiles } from './stored-files.js';
import type { Renderer, Rendering } from './templates/renderer.js';
import type { Template } from './templates/template.js';

export interface FileContext {
  stored: StoredFiles;
  renderer: Renderer;
  records: RecordTable;
  stateDir: string | undefined;
  /** Every file and folder that was declared. */
  entries: Program['entries'];
}

/** What a candidate calls for in one file. */
export interface DesiredContent {
  /** Undefined for a file that has never been pushed, which is left alone. */
  content: Content | undefined;
  template?: Template;
  rendering?: Rendering;
}

/** What the committed state calls for in one managed file. */
export class FileState {
  /** While it is unknown, the file is looked at whenever its program changes. */
  disk: 'unknown' | 'current' = 'unknown';
  /** The latest commit to look at it put an edit back, which the start that ran that undo leaves alone. */
  hasRestoredEdit = false;
  readonly secrets: FileSecrets;
  /** Undefined if the file is pushed whole, or its template has not been read yet. */
  template: Template | undefined;
  /** What the template in effect gives. */
  rendering: Rendering | undefined;
  /** From then on, only a commit changes the rendering. Until then, it is what the template gave at start-up. */
  #isCommitted = false;

  constructor(
    readonly file: ManagedFile,
    readonly program: Program,
    private readonly context: FileContext,
  ) {
    this.secrets = new FileSecrets(file, context.stored, context.records, !!context.stateDir);
  }

  /**
   * Loads the stored template. It throws for the problems of the template on disk, and returns its warnings.
   *
   * @param usesStored whether those problems do not count where there is a stored one
   */
  load(usesStored: boolean): string[] {
    const stored = this.context.stored.templateOf(this.file.name);
    try {
      return this.#loadFromDisk();
    } catch (error) {
      if (!usesStored || stored === undefined) throw error;
      if (!this.#isCommitted) this.#startWith(this.#compile(stored));
      return [];
    }
  }

  #loadFromDisk(): string[] {
    const source = this.file.readTemplate();
    if (source === undefined) return [];
    const onDisk = this.#compile(source);
    if (this.#isCommitted) {
      this.context.renderer.render(this.file, onDisk, {});
    } else {
      this.#startWith(onDisk);
      this.useStoredTemplate();
    }
    return onDisk.warnings;
  }

  /** Uses the template that the state holds, whatever is on disk. */
  useStoredTemplate(): void {
    const source = this.context.stored.templateOf(this.file.name);
    if (source === undefined || !this.template) return;
    try {
      const inEffect = this.#compile(source);
      if (inEffect !== this.template) this.#startWith(inEffect);
    } catch {
      // The records that the stored template needs are gone, so there is only the one on disk.
    }
  }

  /** Until its first push, a file should hold whatever is on disk. */
  async pushedOrFound(): Promise<Content> {
    const pushed = this.context.stored.pushed(this.file.name);
    return pushed === undefined ? this.file.read() : pushed;
  }

  /** The template on disk, if it is not the one that was last read. */
  get changedTemplate(): string | undefined {
    const source = this.file.readTemplate();
    const read = this.context.stored.templates.get(this.file.name)?.read;
    return source === undefined || digestOf(source) === read ? undefined : source;
  }

  /** Why the file is left as it is, if a stored value that it needs no longer fits. */
  get skippedBecause(): string | undefined {
    const names = this.rendering?.fallbacks ?? [];
    return names.length > 0 ? this.#skipMessage(names) : undefined;
  }

  /** @throws if the template cannot be rendered, or would put a default in place of a stored value */
  desiredFor(candidate: Candidate): DesiredContent {
    const { file, context } = this;
    const target = candidate.files?.get(file.name);
    const template = target?.template && file.templatePath ? this.#compile(target.template.source) : this.template;
    if (!template)
      return { content: target?.content === undefined ? context.stored.pushed(file.name) : target.content };
    const rendering = context.renderer.render(file, template, candidate);
    this.secrets.add(rendering);
    if (rendering.fallbacks.length === 0) return { content: rendering.content, template, rendering };
    if (this.skippedBecause && isSameContent(rendering.content, this.rendering?.content)) return { content: undefined };
    throw new ExecutionError(ProblemCode.ValueRefused, this.#skipMessage(rendering.fallbacks));
  }

  /** A file that is edited by hand stays so until a commit names it or changes what it should hold. */
  isChangedBy({ rendering }: DesiredContent): boolean {
    if (!rendering) return false;
    if (!this.#isCommitted || this.skippedBecause) return true;
    return !isSameContent(rendering.content, this.rendering?.content);
  }

  /** Whether someone else has put this on disk. That may also be an earlier content of ours. */
  isEdit(found: Content): boolean {
    const { stored } = this.context;
    const { name } = this.file;
    const isUnsettled = stored.unsettled.has(name);
    if (!found) return !this.template && !!stored.pushed(name) && !isUnsettled;
    if (isSameContent(found, this.rendering?.content ?? stored.pushed(name))) return false;
    if (isUnsettled || (this.template && this.disk === 'unknown')) return !stored.isOurs(name, found);
    return !stored.wasLastWritten(name, found);
  }

  publish({ template, rendering }: DesiredContent): void {
    if (!template || !rendering) return;
    this.template = template;
    this.rendering = rendering;
    this.#isCommitted = true;
    this.secrets.putInEffect(rendering, this.disk === 'current');
  }

  /** For a file that start-up could not install. A later change that renders the same content then leaves it alone. */
  keepFirstRendering(): void {
    if (this.template) this.#isCommitted = true;
  }

  /** How the disk differs from what the file should hold, if it does. */
  async drift(): Promise<FileComparison | undefined> {
    const { name } = this.file;
    const { content, rendering } = this.desiredFor({});
    if (content === undefined)
      return this.skippedBecause ? { name, contents: [null, null], note: this.skippedBecause } : undefined;
    const found = await this.file.read();
    const note = content ? await this.file.accessMismatch() : undefined;
    if (isSameContent(found, content)) return note ? { name, contents: [null, null], note } : undefined;
    // With masks on both sides, a difference could look like none.
    const isShown = isSameContent(this.secrets.shown(found), found) && !(rendering && hidesValues(rendering));
    return { name, contents: isShown ? [content, found] : undefined, note };
  }

  #startWith(template: Template): void {
    const { renderer } = this.context;
    const rendering = renderer.render(this.file, template, {});
    this.template = template;
    if (!this.#isCommitted) this.rendering = rendering;
    this.secrets.putInEffect(rendering, false);
    const asStored = renderer.renderAsStored(this.file, template);
    if (asStored) this.secrets.add(asStored);
  }

  #compile(source: string): Template {
    if (source === this.template?.source) return this.template;
    const { Template } = load('the template engine', (): typeof import('./templates/template.js') =>
      require('./templates/template.js'),
    );
    const { templatePath, language = this.program.language } = this.file;
    return new Template(templatePath as string, source, this.context.records, this.program.check, language);
  }

  #skipMessage(names: string[]): string {
    const { name, path } = this.file;
    return (
      `${name}: ${path} is left as it is, since it would get the default in place of the stored value of ` +
      `${names.join(', ')}, which no longer fits. Set or reset that first; a new restart value also needs a restart.`
    );
  }
}
