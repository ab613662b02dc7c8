import type { Candidate, FileTarget } from '../config/commit/candidate.js';
import { type Content, type EncodedContent, encodeContent, linkIn } from '../config/commit/contents.js';
import type { FileComparison, Report } from '../config/commit/report.js';
import { problemsOf, type Step } from '../config/commit/step.js';
import type { DeclaredFile, Files, FileTargets } from '../config/files/files.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { ValueProblem } from '../records/value-problem.js';
import { didYouMean } from '../support/nearest.js';
import { MASK } from '../support/secrets.js';
import { sweepFolder, sweepStaged } from '../system/staged-names.js';
import { adopt, unknownFiles } from './adoption.js';
import type { FileState } from './file-state.js';
import type { Programs } from './programs.js';

/** `hosts.size` counts the hosts, and names none. */
const HOST_LOOKUP = /\bhosts(?:\[\s*(?:"([^"]+)"|'([^']+)')\s*\]|\.(?!size(?![\w-]))([\w-]+))/g;

/** The programs' files, as the commit path asks about them. */
export class ProgramFiles implements Files {
  constructor(
    private readonly programs: Programs,
    private readonly ports: Pick<Ports, 'commits' | 'store'>,
  ) {}

  get declared(): Files['declared'] {
    return this.programs.states.map(({ file }) => file);
  }

  find(name: string): DeclaredFile | undefined {
    return this.programs.find(name)?.file;
  }

  hintOn(name: string): string {
    const { folders } = this.programs;
    const folder = folders.find((one) => one.name === name.split('/')[0]);
    const inFolders = name.includes('/') ? folders.map((one) => one.name + name.slice(name.indexOf('/'))) : [];
    return folder ? ` ${folder.rule}` : didYouMean(name, [...this.declared.map((file) => file.name), ...inFolders]);
  }

  get problems(): StatusProblem[] {
    return this.programs.problems;
  }

  /** Those that a template spells out, even in a branch that it does not take, and those that it last looked up. */
  get hostNames(): string[] {
    const spelled = this.#templates.flatMap((source) =>
      [...source.matchAll(HOST_LOOKUP)].map((found) => found.slice(1).join('')),
    );
    return [...spelled, ...this.programs.states.flatMap(({ rendering }) => rendering?.hostNames ?? [])];
  }

  get readsDraining(): boolean {
    return this.#templates.some((source) => /\bdraining\b/.test(source));
  }

  plan(candidate: Candidate, report: Report): Promise<Step[]> {
    return this.programs.plan(candidate, report);
  }

  pushed(name: string): Content | undefined {
    return this.programs.stored.pushed(name);
  }

  secretsIn(text: string): string[] {
    return this.programs.found.flatMap(({ secrets, template }) => secrets.quotedIn(text, template?.source));
  }

  get templates(): Map<string, string> {
    return new Map(
      this.programs.states.flatMap(({ file, template }) => (template ? [[file.name, template.source]] : [])),
    );
  }

  async adoptable(name: string): Promise<Content | ValueProblem> {
    const { file, secrets } = this.programs.find(name) as FileState;
    if (file.templatePath) return new ValueProblem('this file is rendered from a template, so put the edit into that.');
    const content = await file.read();
    if (!content && !this.programs.stored.isKnown(name)) return new ValueProblem(`${file.path} does not exist.`);
    if (file.isSecret || secrets.shown(content) !== undefined) return content;
    return new ValueProblem('it may hold a secret from its former template, so push its content.');
  }

  changedTemplates(): Map<string, string> {
    return new Map(
      this.programs.states.flatMap(({ file, changedTemplate: source, skippedBecause }) =>
        source === undefined || skippedBecause ? [] : [[file.name, source]],
      ),
    );
  }

  async render(name: string): Promise<EncodedContent> {
    const state = this.programs.find(name) as FileState;
    const { rendering } = state.desiredFor({});
    if (state.skippedBecause) throw new ExecutionError(ProblemCode.ValueRefused, state.skippedBecause);
    const shown = rendering ? rendering.shown : await this.#shown(state);
    if (state.file.isSecret || shown === undefined) {
      throw new ExecutionError(ProblemCode.NoAccess, `${name}: it is secret or holds a secret, so it is not shown.`);
    }
    if (linkIn(shown)) throw new ExecutionError(ProblemCode.ValueRefused, `${name}: it is a link to ${linkIn(shown)}.`);
    return encodeContent(shown);
  }

  async contents(): Promise<Record<string, NonNullable<EncodedContent>>> {
    const entries: [string, NonNullable<EncodedContent>][] = [];
    for (const state of this.programs.states.filter(({ file }) => !file.templatePath)) {
      const shown = await this.#shown(state);
      const content = shown && !linkIn(shown) ? encodeContent(shown) : null;
      if (content !== null) entries.push([state.file.name, state.file.isSecret ? MASK : content]);
    }
    return Object.fromEntries(entries);
  }

  async drift(): Promise<FileComparison[]> {
    const drifted: FileComparison[] = [];
    for (const state of this.programs.states) {
      const comparison = await state.drift();
      if (comparison) drifted.push(comparison);
    }
    const unknown = await unknownFiles(this.programs);
    return [...drifted, ...unknown.map(({ name, note }): FileComparison => ({ name, contents: [null, null], note }))];
  }

  renderings(): ReturnType<Files['renderings']> {
    return this.programs.states.flatMap((state) => {
      const { content } = state.template ? state.desiredFor({}) : {};
      return content ? [{ path: state.file.path, content, mode: state.file.access.mode }] : [];
    });
  }

  check(usesStored = false): void {
    this.programs.load(usesStored);
  }

  async sweep(): Promise<void> {
    const { states, all, folders } = this.programs;
    for (const { file } of states) await sweepStaged(file.path);
    for (const { dir } of all) if (dir) await sweepStaged(dir);
    for (const folder of folders) await sweepFolder(folder.path);
  }

  adopt(): Promise<void> {
    return adopt(this.programs, this.ports);
  }

  useStoredTemplates(): void {
    for (const state of this.programs.states) state.useStoredTemplate();
  }

  async start(targets: FileTargets, commit: (files: FileTargets) => Promise<unknown>): Promise<void> {
    for (const program of this.programs.all) {
      const due = this.programs
        .statesOf(program)
        .filter(({ file, hasRestoredEdit }) => targets.get(file.name)?.template || !hasRestoredEdit);
      await commit(new Map(due.map(({ file }) => [file.name, targets.get(file.name) ?? {}]))).catch((error) =>
        this.programs.failToStart(program, error),
      );
    }
  }

  async runChecks(targets: FileTargets, dryRun: (files: FileTargets) => Promise<Report>): Promise<string[]> {
    const forced = new Map<string, FileTarget>();
    for (const { file } of this.programs.states) {
      const isUnpushed = !file.templatePath && !this.programs.stored.isPushed(file.name);
      forced.set(file.name, {
        ...targets.get(file.name),
        content: isUnpushed ? await file.read() : undefined,
        force: true,
      });
    }
    const report = await dryRun(forced);
    const notes: string[] = [];
    for (const program of this.programs.all.filter(({ checks }) => checks === 'in place')) {
      await program.run('check', new AbortController().signal).catch((error) => {
        const problems = problemsOf(error, `${program.name}: check`);
        throw new ExecutionError(
          problems.map(({ code, message }) => ({ code, message: this.ports.commits.scrub(message) })),
        );
      });
      if (report.files.some(({ name }) => this.programs.find(name)?.program === program)) {
        notes.push(
          `${program.name}: its check has no {dir}, so it saw the files as they are, and not as a start would write them.`,
        );
      }
    }
    return notes;
  }

  /** The sources of those in effect. */
  get #templates(): string[] {
    const { stored } = this.programs;
    return [...stored.templates.keys()].flatMap((name) => (this.find(name) && stored.templateOf(name)) ?? []);
  }

  /** Undefined if the file still holds what a former template may have made of a secret. */
  async #shown(state: FileState): Promise<Content | undefined> {
    const content = await state.pushedOrFound();
    return state.file.isSecret ? content : state.secrets.shown(content);
  }
}
