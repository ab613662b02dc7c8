/** A program and its arguments, run with no shell. */
type Argv = readonly string[];

export interface CommandContext {
  /** Aborted when the time is up or the change is stopped. */
  signal: AbortSignal;
  /** What `{dir}` stands for, or `{file}` for a file with no program. */
  path: string;
  /** Runs a program as a command is run, and gives the end of what it printed. Rejects unless it exits with 0. */
  run(argv: Argv, options?: Pick<Commands, 'cwd' | 'user'>): Promise<{ stdout: string; stderr: string }>;
}

/** A command that needs logic. It throws to fail, under a command's time limit, and secrets in its error are masked. */
export type CommandFunction = (context: CommandContext) => unknown;

export const LANGUAGES = ['nginx', 'haproxy', 'postgresql', 'shell', 'systemd', 'json', 'yaml'] as const;
export type Language = (typeof LANGUAGES)[number];

interface Commands {
  /** Tests the new files before the program sees them. */
  check?: Argv | CommandFunction;
  /** Has the program take the files up, once all are in place. */
  apply?: Argv | CommandFunction;
  /** Asks whether the program is serving. It is tried until it passes or the time is up. */
  verify?: Argv | CommandFunction;
  /** Stops the program and starts it again. It runs in place of `apply`, for a change that asks for that. */
  restart?: Argv | CommandFunction;
  /** Runs after `apply`, and prints the settings that wait for a restart, one on a line. A function returns that text. */
  needsRestart?: Argv | CommandFunction;
  /** As whom the commands run, with that user's groups and home. */
  user?: string | number;
  /** The time limit of each command: 10 seconds by default. */
  timeoutMs?: number;
  /** Where the commands run. */
  cwd?: string;
  /** With `refuse`, no change and no start overwrites an edit made by hand. The files that are there become a version. */
  onDrift?: 'overwrite' | 'refuse';
}

/** A set of files that change together. In `check`, `{dir}` stands for a staged copy of `dir`. */
export interface ProgramOptions extends Commands {
  dir?: string;
  /** The default for its files. */
  language?: Language;
  /** The absolute path by which the files name `dir`. In the staged copy it is rewritten to lead into the copy. */
  rewritePath?: string;
  /** The staged copy links to the folders in which nothing changes, as a `dir` that holds data needs. */
  shallow?: boolean;
  /** Supplies the keys that are not given, for the program whose main file is `config`. */
  preset?: string;
  config?: string;
}

/** With no `program`, the file is a program by itself, and in `check`, `{file}` stands for its staged copy. */
export interface ManagedFileOptions extends Commands {
  path: string;
  /** A Liquid template. Without one, the content is pushed whole. */
  template?: string;
  /** What the template's `quote` writes. */
  language?: Language;
  program?: string;
  /** `path` is a folder, whose files are pushed as `NAME/FILE`. */
  folder?: boolean;
  /** The names that a folder's files may have, such as `*.conf`. By default, any. */
  match?: string;
  /** Its content is shown nowhere. */
  secret?: boolean;
  /** Such as `0o640` or `'0640'`. Without these three, a file keeps what it has. */
  mode?: number | string;
  owner?: string | number;
  group?: string | number;
}

export interface ProgramsOptions {
  managedFiles?: Record<string, ManagedFileOptions>;
  /** Sets of managed files that change together. */
  programs?: Record<string, ProgramOptions>;
}

export const COMMAND_OPTIONS = [
  'check',
  'apply',
  'verify',
  'restart',
  'needsRestart',
  'user',
  'timeoutMs',
  'cwd',
  'onDrift',
] as const;
