import type { Screen } from './screen.js';
import type { Server } from './server.js';

export interface Option {
  summary: string;
  short?: string;
  /** What help calls its value: `N`, `[FILE]` if it may be left out, `YAML...` if it takes all that follow. */
  value?: string;
  choices?: readonly string[];
  completes?: NameKind;
  /** Whether it stands for the command's last argument, which is then left out. */
  replacesLastArgument?: true;
}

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
  /** Standard output, for text. It is mute when `--format` asks for the replies instead. */
  out: Screen;
  err: Screen;
}

export const EXIT = { done: 0, no: 1, failed: 2, usage: 64, tryAgain: 75 } as const;

/** An error with its own exit code. Any other error exits with 2. */
export class Exit extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export function usageError(message: string): Exit {
  return new Exit(EXIT.usage, message);
}

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const AMOUNT = String.raw`(\d{1,9}(?:\.\d+)?|\.\d+)`;
const BARE_NUMBER = new RegExp(`^${AMOUNT}$`);
const TIME_PART = new RegExp(`${AMOUNT} ?(ms|[smhd]) ?`, 'gy');

/** The options that were given, by their long names. */
export class Flags {
  constructor(private readonly given: ReadonlyMap<string, string[]>) {}

  has(name: string): boolean {
    return this.given.has(name);
  }

  all(name: string): string[] {
    return this.given.get(name) ?? [];
  }

  text(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  integer(name: string, least = 0): number | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : integerFrom(`--${name}`, text, least);
  }

  /** In milliseconds. A bare number is seconds. */
  duration(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const time = BARE_NUMBER.test(text) ? `${text}s` : text;
    const parts = [...time.matchAll(TIME_PART)];
    if (time === '' || parts.map(([part]) => part).join('') !== time) {
      throw usageError(`--${name} takes a time, such as 500ms, 30s, 1h30m or 2d.`);
    }
    return parts.reduce((ms, [, amount, unit = '']) => ms + Number(amount) * (UNIT_MS[unit] as number), 0);
  }

  /** A time that must be more than none. */
  period(name: string): number | undefined {
    const ms = this.duration(name);
    if (ms === 0) throw usageError(`--${name} must be more than 0.`);
    return ms;
  }
}

export function integerFrom(what: string, text: string, least = 0): number {
  if (/^\d{1,15}(?:\.0+)?$/.test(text) && Number(text) >= least) return Number(text);
  throw usageError(`${what} must be a whole number, ${least} or more.`);
}
