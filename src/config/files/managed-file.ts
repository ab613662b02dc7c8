import fs from 'node:fs/promises';
import path from 'node:path';
import { refuseUnknownKeys } from '../../support/options.js';
import { ifPresent, StagedFile, syncFolder } from '../../system/staged-file.js';
import { runCommand } from './command.js';
import type { Template } from './template.js';

const COMMAND_TIMEOUT_MS = 10_000;

export interface ManagedFileOptions {
  path: string;
  /** A Liquid template. Without one, the content is pushed whole. */
  template?: string;
  /** A program and its arguments, in which `{file}` stands for the staged file. */
  check?: readonly string[];
  /** The same, run once the file is in place. */
  apply?: readonly string[];
  /** The time limit of each command: 10 seconds by default. */
  timeoutMs?: number;
  /** Where the commands run. */
  cwd?: string;
}

/** A file's content, or null if there is no such file. */
export type Content = string | null;

/** One file of another program's, and the commands that test and load it. */
export class ManagedFile {
  readonly path: string;
  readonly templatePath: string | undefined;
  readonly timeoutMs: number;
  template: Template | undefined;
  /** What the committed state calls for. Undefined until start-up has looked. */
  expected: Content | undefined;
  readonly #cwd: string;

  constructor(
    readonly name: string,
    private readonly options: ManagedFileOptions,
  ) {
    const owner = `The managed file ${name}`;
    if (!/^[\w-]+$/.test(name) || name === 'records') {
      throw new TypeError(`${owner}: a name is letters, digits, _ and -, and is not "records".`);
    }
    refuseUnknownKeys(owner, options, ['path', 'template', 'check', 'apply', 'timeoutMs', 'cwd']);
    for (const argv of [options.check, options.apply]) {
      if (argv !== undefined && !(Array.isArray(argv) && argv.length > 0)) {
        throw new TypeError(`${owner}: a command is a list of a program and its arguments.`);
      }
    }
    this.path = path.resolve(options.path);
    this.templatePath = options.template && path.resolve(options.template);
    this.timeoutMs = options.timeoutMs ?? COMMAND_TIMEOUT_MS;
    this.#cwd = path.resolve(options.cwd ?? '.');
  }

  get isChecked(): boolean {
    return this.options.check !== undefined;
  }

  read(): Promise<Buffer | undefined> {
    return ifPresent(fs.readFile(this.path));
  }

  /** @param isPrivate whether a file that does not exist yet is to be kept from other users */
  async stage(content: string | Buffer, isPrivate: boolean): Promise<StagedFile> {
    await fs.mkdir(path.dirname(this.path), { recursive: true });
    return StagedFile.write(this.path, content, isPrivate ? 0o600 : 0o644);
  }

  async remove(): Promise<void> {
    await fs.rm(this.path, { force: true });
    await ifPresent(syncFolder(path.dirname(this.path)));
  }

  async run(command: 'check' | 'apply', file: string, signal: AbortSignal): Promise<void> {
    const argv = this.options[command]?.map((word) => word.replaceAll('{file}', () => file));
    if (argv) await runCommand({ argv, cwd: this.#cwd, timeoutMs: this.timeoutMs }, signal);
  }
}
