import type { Flags } from './flags.js';
import type { Screen } from './output/screen.js';
import type { Server } from './server/server.js';

// The exit codes are part of what a command promises.
export { EXIT } from './exit.js';

export interface Option {
  summary: string;
  short?: string;
  /** What help calls its value: `N`, `[FILE]` if it may be left out, `YAML...` if it takes all that follow. */
  value?: string;
  choices?: readonly string[];
  completes?: NameKind;
  /** Whether it stands for the command's last argument, which is then left out. */
  replacesLastArgument?: true;
  /** A special case of another command's option. Whoever gives it to a third command is pointed to that one alone. */
  isSpecialCase?: true;
}

export const OFFLINE: Option = {
  value: 'FILE',
  summary: "Use no service, but a daemon's config or a module that exports a plugin",
};

/** The kinds of name that completion asks the live server for. */
export type NameKind =
  'records' | 'collections' | 'entries' | 'versions' | 'metrics' | 'hosts' | 'files' | 'methods' | 'services' | 'pids';

/** One command: all that parsing, help and completion know of it, and what it does. */
export interface Command {
  /** Its words, such as `config get`. */
  name: string;
  /** One short line, for the lists of commands. */
  summary: string;
  /** Further sentences, for its own page of help. */
  details?: string;
  /** Its arguments, in the notation of `Option.value`: `RECORD VALUE`, `[HOST...]`. */
  args?: string;
  options?: Record<string, Option>;
  /** What follows its name in a typical use. */
  example: string;
  completes?: NameKind | readonly string[];
  completesSecond?: NameKind;
  /** It calls no server, so an option that picks one is refused. */
  isLocal?: true;
  /** Throws to fail. */
  run(context: Context): unknown;
}

export interface Context {
  args: string[];
  flags: Flags;
  server: Server;
  /** Standard output, for text. It is silent when `--format` asks for the replies instead. */
  out: Screen;
  err: Screen;
}
