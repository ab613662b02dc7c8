// files/ is what the commit path knows of managed files: their names, and the port of whatever keeps them on disk.
import type { ProblemSource } from '../../problems/problems.js';
import type { ValueProblem } from '../../records/value-problem.js';
import type { FileTarget } from '../commit/candidate.js';
import type { Content, EncodedContent } from '../commit/contents.js';
import type { FileComparison, Report } from '../commit/report.js';
import type { Participant } from '../commit/step.js';

export interface DeclaredFile {
  readonly name: string;
  readonly path: string;
  readonly templatePath: string | undefined;
  readonly isSecret: boolean;
  /** The template as it is on disk now, if the file has one. */
  readTemplate(): string | undefined;
}

export type FileTargets = ReadonlyMap<string, FileTarget>;

/** Keeps the managed files in line with the state. */
export interface Files extends Participant, ProblemSource {
  /** With those in managed folders that the state knows. */
  readonly declared: readonly DeclaredFile[];
  /** Also finds a file that a managed folder may hold, and does not yet. */
  find(name: string): DeclaredFile | undefined;
  /** A sentence to append for a name that was not found, or nothing. */
  hintOn(name: string): string;
  /** The hosts that the templates in effect use. */
  readonly hostNames: string[];
  readonly readsDraining: boolean;
  /** What the state holds for a file that is pushed whole. */
  pushed(name: string): Content | undefined;
  /** The pieces of a text that quote something secret from a file. */
  secretsIn(text: string): string[];
  /** The text of each template in effect, by the name of its file. */
  readonly templates: ReadonlyMap<string, string>;
  /** What is on disk, or why that cannot become a version. */
  adoptable(name: string): Promise<Content | ValueProblem>;
  /** The templates on disk that are not the ones last read, by the name of their file. */
  changedTemplates(): Map<string, string>;

  /** What an operator may see of a file, and of those that are pushed whole. */
  render(name: string): Promise<EncodedContent>;
  contents(): Promise<Record<string, NonNullable<EncodedContent>>>;
  drift(): Promise<FileComparison[]>;
  /** What the templates in effect give, with no masks. */
  renderings(): { path: string; content: Buffer; mode: number | undefined }[];

  /**
   * Throws for whatever would stop a start, and touches nothing.
   *
   * @param usesStored whether a template that the state holds stands in for a bad one on disk
   */
  check(usesStored?: boolean): void;
  /** Removes what a killed process left. */
  sweep(): Promise<void>;
  /** Makes a version of files that the state has yet to know. It needs the queue's turn. */
  adopt(): Promise<void>;
  /** Uses the templates that the state holds, whatever is on disk. */
  useStoredTemplates(): void;
  /** Commits these at a start, in parts, so that a part that is refused keeps no other from its files. */
  start(targets: FileTargets, commit: (files: FileTargets) => Promise<unknown>): Promise<void>;
  /** Checks what a start would install. Gives a note on each check that could not see that. */
  runChecks(targets: FileTargets, dryRun: (files: FileTargets) => Promise<Report>): Promise<string[]>;
}

export const NO_FILES: Files = {
  declared: [],
  hostNames: [],
  readsDraining: false,
  problems: [],
  plan: () => [],
  find: () => undefined,
  hintOn: () => '',
  pushed: () => undefined,
  secretsIn: () => [],
  templates: new Map(),
  adoptable: async () => null,
  changedTemplates: () => new Map(),
  render: async () => null,
  contents: async () => ({}),
  drift: async () => [],
  renderings: () => [],
  check() {},
  async sweep() {},
  async adopt() {},
  useStoredTemplates() {},
  async start() {},
  runChecks: (targets, dryRun) => dryRun(targets).then(() => []),
};
