import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { didYouMean } from '../support/nearest.js';
import { refuseUnknownKeys } from '../support/options.js';
import { messageOf } from '../support/thrown.js';
import { LONGEST_DELAY_MS, within } from '../support/time.js';
import { type Command, runCommand } from '../system/command.js';
import { languageFrom, ManagedFile } from './managed-file.js';
import { ManagedFolder } from './managed-folder.js';
import { COMMAND_OPTIONS, type Language, type ManagedFileOptions, type ProgramOptions } from './options.js';
import { withPreset } from './presets/index.js';

const COMMAND_TIMEOUT_MS = 10_000;
const VERIFY_INTERVAL_MS = 100;
const COMMANDS = ['check', 'apply', 'verify', 'restart', 'needsRestart'] as const;

export type CommandName = (typeof COMMANDS)[number];

interface RunOptions extends Partial<Pick<Command, 'timeoutMs' | 'note'>> {
  /** What `{file}` or `{dir}` stands for, in place of the live one. */
  staged?: string;
}

/** A set of files, and the commands that test them, load them and ask whether the program serves. */
export class Program {
  readonly dir: string | undefined;
  readonly rewritePath: string | undefined;
  readonly shallow: boolean;
  readonly timeoutMs: number;
  /** What `check` is shown: a staged copy of the one file, a staged copy of `dir`, or the files in place. */
  readonly checks: 'file' | 'dir' | 'in place' | undefined;
  /** Its name tells the program from any other, as the program's own name does not. */
  readonly first: ManagedFile | ManagedFolder;
  readonly folders: readonly ManagedFolder[];
  readonly refusesDrift: boolean;
  readonly language: Language | undefined;
  readonly #cwd: string;

  /** @param isSingleFile whether it was declared as a managed file with commands of its own */
  constructor(
    readonly name: string,
    readonly entries: readonly (ManagedFile | ManagedFolder)[],
    private readonly options: ProgramOptions,
    isSingleFile: boolean,
  ) {
    const owner = `The ${isSingleFile ? 'managed file' : 'program'} ${name}`;
    const { onDrift = 'overwrite' } = options;
    if (!['overwrite', 'refuse'].includes(onDrift)) throw new TypeError(`${owner}: onDrift is overwrite or refuse.`);
    this.refusesDrift = onDrift === 'refuse';
    this.language = languageFrom(owner, options.language);
    this.first = entries[0] as ManagedFile;
    this.folders = entries.filter((entry) => entry instanceof ManagedFolder);
    const uses = (word: string, argv: readonly string[] = []): boolean => argv.some((one) => one.includes(word));
    for (const command of COMMANDS) {
      const argv = options[command];
      if (argv === undefined || typeof argv === 'function') continue;
      if (!Array.isArray(argv) || argv.length === 0 || argv.some((word) => typeof word !== 'string')) {
        throw new TypeError(`${owner}: a command is a list of a program and its arguments.`);
      }
      if (isSingleFile) continue;
      if (uses('{file}', argv)) throw new TypeError(`${owner} has several files, so use {dir} in place of {file}.`);
      if (uses('{dir}', argv) && !options.dir) throw new TypeError(`${owner} uses {dir}, so it needs a dir.`);
    }
    this.timeoutMs = options.timeoutMs ?? COMMAND_TIMEOUT_MS;
    if (!(typeof this.timeoutMs === 'number' && this.timeoutMs > 0 && this.timeoutMs <= LONGEST_DELAY_MS)) {
      throw new TypeError(`${owner}: timeoutMs must be from 1 to ${LONGEST_DELAY_MS}.`);
    }
    this.dir = options.dir && path.resolve(options.dir);
    this.rewritePath = options.rewritePath && path.resolve(options.rewritePath);
    this.shallow = options.shallow === true;
    this.#cwd = path.resolve(options.cwd ?? '.');
    const staged = isSingleFile ? 'file' : 'dir';
    const { check } = options;
    const seesCopy = typeof check === 'function' ? isSingleFile || this.dir : uses(`{${staged}}`, check);
    this.checks = check && (seesCopy ? staged : 'in place');
    const outside = entries.find(
      (entry) => !path.join(entry.path, path.sep).startsWith(path.join(this.dir ?? '', path.sep)),
    );
    if (this.checks === 'dir' && outside) {
      throw new TypeError(
        `${owner}: ${outside.path} is outside its dir, so a check of {dir} would see the old file. ` +
          'Choose a dir that holds it, or leave {dir} out, so that the check runs on the files in place.',
      );
    }
  }

  get hasOwnTimeout(): boolean {
    return this.options.timeoutMs !== undefined;
  }

  get check(): readonly string[] | undefined {
    return typeof this.options.check === 'function' ? [] : this.options.check;
  }

  has(command: CommandName): boolean {
    return this.options[command] !== undefined;
  }

  async run(command: CommandName, signal: AbortSignal, options: RunOptions = {}): Promise<void> {
    await this.#outputOf(command, signal, options);
  }

  /** The settings that the program itself says wait for a restart. */
  async needsRestart(signal: AbortSignal): Promise<string[]> {
    return String((await this.#outputOf('needsRestart', signal, {})) ?? '').match(/\S.*/g) ?? [];
  }

  async #outputOf(command: CommandName, signal: AbortSignal, options: RunOptions): Promise<unknown> {
    const { staged, timeoutMs = this.timeoutMs, note } = options;
    const [placeholder, live] = this.dir === undefined ? ['{file}', this.first.path] : ['{dir}', this.dir];
    const given = this.options[command];
    if (!given) return;
    const common = { cwd: this.#cwd, timeoutMs, note, user: this.options.user };
    const place = staged ?? live;
    try {
      if (typeof given === 'function') {
        return await within(timeoutMs, signal, (signal) =>
          given({
            signal,
            path: place,
            run: (argv, own) => runCommand({ ...common, ...own, argv, isRead: true }, signal),
          }),
        );
      }
      const argv = given.map((word) => word.replaceAll(placeholder, () => place));
      return (await runCommand({ ...common, argv, isRead: command === 'needsRestart' }, signal)).stdout;
    } catch (error) {
      // The staged copy is gone by the time that anyone reads this.
      throw staged ? new Error(messageOf(error).replaceAll(staged, () => live)) : error;
    }
  }

  /** An `apply` that a killed process left running could finish after this one, so it is ended first. */
  apply(signal: AbortSignal, stateDir: string | undefined, command: 'apply' | 'restart'): Promise<void> {
    const { name, path: file } = this.first;
    const note = stateDir
      ? path.join(stateDir, `applying.${name}`)
      : path.join(path.dirname(file), `.${name}.sockctl-applying`);
    return this.run(command, signal, { note });
  }

  /** Runs `verify` until it passes. At the time limit, it rejects as the last whole attempt did. */
  async verify(signal: AbortSignal): Promise<void> {
    const end = performance.now() + this.timeoutMs;
    let lastError: unknown;
    for (let leftMs = this.timeoutMs; leftMs > 0; leftMs = Math.ceil(end - performance.now())) {
      try {
        return await this.run('verify', signal, { timeoutMs: leftMs });
      } catch (error) {
        if (lastError === undefined || performance.now() < end - 1) lastError = error;
      }
      await sleep(VERIFY_INTERVAL_MS, undefined, { signal });
    }
    throw new Error(`it did not pass within its timeout_ms (${this.timeoutMs}): ${messageOf(lastError)}`);
  }
}

/** @throws TypeError */
export function declarePrograms(
  programs: Record<string, ProgramOptions>,
  managedFiles: Record<string, ManagedFileOptions>,
): Program[] {
  const filesByProgram = new Map(
    Object.keys(programs).map((name): [string, (ManagedFile | ManagedFolder)[]] => [name, []]),
  );
  const singles: Program[] = [];
  const byPath = new Map<string, string>();
  for (const [name, options] of Object.entries(managedFiles)) {
    const file = options?.folder ? new ManagedFolder(name, options) : new ManagedFile(name, options);
    if (options.match !== undefined && !options.folder)
      throw new TypeError(`The managed file ${name}: match goes with "folder: true".`);
    const other = byPath.get(file.path);
    if (other) throw new TypeError(`The managed files ${other} and ${name} have the same path.`);
    byPath.set(file.path, name);
    const { program } = options;
    if (program === undefined) {
      singles.push(
        new Program(name, [file], options.folder ? { ...options, dir: file.path } : options, !options.folder),
      );
      continue;
    }
    const own = COMMAND_OPTIONS.find((key) => options[key] !== undefined);
    if (own) throw new TypeError(`The managed file ${name} is part of ${program}, so ${own} goes on that program.`);
    if (!filesByProgram.get(program)?.push(file)) {
      throw new TypeError(
        `The managed file ${name}: there is no program ${program}.${didYouMean(program, filesByProgram.keys())}`,
      );
    }
  }
  const named = Object.entries(programs).map(([name, options]) => {
    refuseUnknownKeys(`The program ${name}`, options, [
      'dir',
      'language',
      'rewritePath',
      'shallow',
      'preset',
      'config',
      ...COMMAND_OPTIONS,
    ]);
    const files = filesByProgram.get(name) ?? [];
    if (files.length === 0)
      throw new TypeError(`The program ${name} has no files. Give a managed file "program: ${name}".`);
    return new Program(name, files, withPreset(name, options), false);
  });
  return [...named, ...singles];
}
