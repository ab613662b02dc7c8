import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import type { RecordTable } from '../../records/records.js';
import type { Store, Writes } from '../../state/store.js';
import type { Logger } from '../../support/logger.js';
import { messageOf } from '../../support/thrown.js';
import type { Step } from '../steps.js';
import { FileChange } from './file-change.js';
import { type Content, ManagedFile, type ManagedFileOptions } from './managed-file.js';
import { type Scene, Template } from './template.js';

/** The digest of a file that does not exist. */
const ABSENT = 'absent';

export function digestOf(content: Content): string {
  return content === null ? ABSENT : `sha256:${createHash('sha256').update(content).digest('hex')}`;
}

/** What a commit asks of the managed files. */
export interface FileRequest {
  /** The part of the scene that changes. */
  scene?: Partial<Scene>;
  /** The records as the next start will have them, if the commit changes one that waits for it. */
  atNextStart?: Scene['record'] | undefined;
  /** New content for files without a template. */
  pushed?: ReadonlyMap<string, Content>;
  /** Read the templates again, and compare with what is on disk rather than with what we last wrote. */
  refresh?: boolean;
  /** Check and apply every file, changed or not. */
  force?: boolean;
  /** Limits the commit to one file, at start-up. */
  only?: string;
}

export interface FilePlan {
  checks: Pick<Step, 'label' | 'run'>[];
  installs: Step[];
  timeoutMs: number;
  /** Saved before any file is touched, so that a start after a kill knows which to put right. */
  intent: Writes | undefined;
  /** Saved with the commit. */
  writes: Writes;
  /** Saved once the commit is undone. */
  undone: Writes;
  publish(): void;
  discard(): Promise<void>;
}

/** Works out which managed files a commit changes. The stored state is the truth, and files follow it. */
export class ManagedFiles {
  readonly byName = new Map<string, ManagedFile>();
  /** Files that start-up could not bring into service, until they next are. */
  readonly troubles = new Map<string, string>();
  /** The program behind a file may not be running yet, so a failed apply is then reported and no more. */
  isStarting = true;
  readonly #digests: ReadonlyMap<string, string>;
  readonly #contents: ReadonlyMap<string, string>;
  readonly #unsettled: ReadonlyMap<string, true>;

  constructor(
    options: Record<string, ManagedFileOptions>,
    store: Store,
    private readonly records: RecordTable,
    private readonly scene: Scene,
    private readonly log: Logger,
  ) {
    for (const [name, one] of Object.entries(options)) {
      const file = new ManagedFile(name, one);
      const twin = [...this.byName.values()].find(({ path }) => path === file.path);
      if (twin) throw new TypeError(`The managed files ${twin.name} and ${name} have the same path.`);
      this.byName.set(name, file);
    }
    this.#digests = store.table('files');
    this.#contents = store.table('contents');
    this.#unsettled = store.table('unsettled_files');
  }

  /** Reads and renders every template, to find their mistakes before anything is touched. */
  loadTemplates(): void {
    for (const file of this.byName.values()) {
      file.template = this.#readTemplate(file);
      file.template?.render(this.scene);
      for (const warning of file.template?.warnings ?? []) this.log.warn({ file: file.name }, warning);
    }
  }

  contentOf(digest: string): Content {
    return this.#contents.get(digest) ?? null;
  }

  /** The content of a file that is pushed whole. Until its first push, that is whatever is on disk. */
  async currentContent(file: ManagedFile): Promise<Content> {
    const digest = this.#storedDigest(file.name);
    if (digest !== undefined) return this.contentOf(digest);
    const bytes = await file.read();
    if (bytes && !isUtf8(bytes)) {
      const message = `${file.name}: ${file.path} is not UTF-8 text, so a rollback could not bring it back. Convert it or move it away.`;
      throw new ExecutionError(ProblemCode.ValueRefused, message);
    }
    return bytes?.toString() ?? null;
  }

  async plan(request: FileRequest): Promise<FilePlan> {
    const changes: FileChange[] = [];
    const trials: FileChange[] = [];
    const published: (() => void)[] = [];
    const adopted: [name: string, content: Content][] = [];
    for (const file of this.byName.values()) {
      if ((request.only ?? file.name) !== file.name) continue;
      const template = request.refresh ? this.#readTemplate(file) : file.template;
      const scene = { ...this.scene, ...request.scene };
      const content = template ? template.render(scene) : this.#pushedContent(file, request);
      if (content === undefined) continue;
      const later = request.atNextStart && template?.render({ ...scene, record: request.atNextStart });
      if (later !== undefined && later !== content) trials.push(new FileChange(file, later, undefined, true));
      // Content that start-up cannot bring into service must not hold up the changes that leave it as it is.
      if (request.only) file.expected = content;
      published.push(() => Object.assign(file, { template, expected: content }));
      const mustApply =
        request.force || (request.refresh && (this.#unsettled.has(file.name) || this.troubles.has(file.name)));
      if (content === file.expected && !request.refresh && !request.pushed?.has(file.name) && !mustApply) continue;
      const before = await file.read();
      const isOnDisk = content === null ? !before : before?.equals(Buffer.from(content));
      if (isOnDisk && !mustApply) continue;
      if (!template && this.#storedDigest(file.name) === undefined)
        adopted.push([file.name, await this.currentContent(file)]);
      changes.push(new FileChange(file, content, before, template?.mayShowSecret ?? false));
    }
    return this.#planFor(changes, trials, adopted, published);
  }

  /** @param trials content that is only checked */
  #planFor(
    changes: FileChange[],
    trials: FileChange[],
    adopted: [string, Content][],
    published: (() => void)[],
  ): FilePlan {
    const checked = [...trials, ...changes];
    const failed = new Set<string>();
    const tolerate = (name: string) => (error: unknown) => {
      failed.add(name);
      this.report(name, `${name}: apply failed at start-up: ${messageOf(error)}`);
    };
    const marks = (value: true | null): [string, unknown][] => changes.map(({ file }) => [file.name, value]);
    const wasSettled = marks(null).filter(([name]) => !this.#unsettled.has(name));
    return {
      checks: checked.map((change) => change.check),
      installs: changes.map((change) => change.install(this.isStarting ? tolerate(change.file.name) : undefined)),
      timeoutMs: Math.max(0, ...checked.map(({ file }) => file.timeoutMs)),
      intent: changes.length > 0 ? { ...contentWrites(adopted), unsettled_files: marks(true) } : undefined,
      writes: changes.length > 0 ? { unsettled_files: marks(null) } : {},
      undone: { unsettled_files: wasSettled },
      publish: () => {
        for (const publish of published) publish();
        for (const { file } of changes) if (!failed.has(file.name)) this.troubles.delete(file.name);
      },
      async discard() {
        for (const change of checked) await change.discard().catch(() => {});
      },
    };
  }

  report(name: string, trouble: string): void {
    const message = this.records.scrub(trouble);
    this.troubles.set(name, message);
    this.log.error({ file: name }, message);
  }

  /** Undefined for a file that has never been pushed, which is left alone. */
  #pushedContent({ name }: ManagedFile, { pushed }: FileRequest): Content | undefined {
    if (pushed?.has(name)) return pushed.get(name);
    const digest = this.#storedDigest(name);
    return digest === undefined ? undefined : this.contentOf(digest);
  }

  /** A file that was rolled back to not existing counts as never pushed, so that nobody's own is removed. */
  #storedDigest(name: string): string | undefined {
    const digest = this.#digests.get(name);
    return digest === ABSENT && !this.#unsettled.has(name) ? undefined : digest;
  }

  #readTemplate({ templatePath, isChecked }: ManagedFile): Template | undefined {
    return templatePath === undefined ? undefined : new Template(templatePath, this.records, isChecked);
  }
}

/** Each content is stored once, under its digest, however many versions refer to it. */
export function contentWrites(files: [name: string, content: Content][]): Writes {
  const named = files.map(([name, content]) => ({ name, content, digest: digestOf(content) }));
  return {
    files: named.map(({ name, digest }) => [name, digest]),
    contents: named.filter(({ content }) => content !== null).map(({ digest, content }) => [digest, content]),
  };
}
