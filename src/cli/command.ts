import type { Screen } from './screen.js';
import type { Server } from './server.js';

export interface Option {
  summary: string;
  short?: string;
  /** What help calls its value: `N`, `[FILE]` if it may be left out, `YAML...` if it takes all that follow. */
  value?: string;
  choices?: readonly string[];
}

/** The kinds of name that completion asks the live server for. */
export type NameKind = 'records' | 'metrics' | 'hosts' | 'files' | 'methods';

/** One command: all that parsing, help and completion know of it, and what it does. */
export interface Command {
  /** Its words, such as `config get`. */
  name: string;
  summary: string;
  /** Its arguments, in the notation of `Option.value`: `RECORD VALUE`, `[HOST...]`. */
  args?: string;
  options?: Record<string, Option>;
  /** What follows its name in a typical use. */
  example?: string;
  completes?: NameKind | readonly string[];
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

/** A failure with its own exit code. Any other error exits with 2. */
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

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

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
    const [, amount, unit = 's'] = /^(\d{1,9}(?:\.\d+)?|\.\d+)(ms|s|m|h)?$/.exec(text) ?? [];
    if (amount === undefined) throw usageError(`--${name} takes a time, such as 500ms, 30s, 5m or 1h.`);
    return Number(amount) * (UNIT_MS[unit] as number);
  }

  /** A time that must be more than none. */
  period(name: string): number | undefined {
    const ms = this.duration(name);
    if (ms === 0) throw usageError(`--${name} must be more than 0.`);
    return ms;
  }
}

export function integerFrom(what: string, text: string, least = 0): number {
  if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
  throw usageError(`${what} must be a whole number, ${least} or more.`);
}
