import { usageError } from './exit.js';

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
    return integerFrom(`--${name}`, this.text(name), least);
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

  /** How long `--timeout` lets a command wait, in milliseconds. A time of 0 stands for no limit. */
  timeout(usualMs = 0): number {
    return (this.duration('timeout') ?? usualMs) || Number.POSITIVE_INFINITY;
  }
}

export function integerFrom(what: string, text: string, least?: number): number;
export function integerFrom(what: string, text: string | undefined, least?: number): number | undefined;
export function integerFrom(what: string, text: string | undefined, least = 0): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}(?:\.0+)?$/.test(text) && Number(text) >= least) return Number(text);
  throw usageError(`${what} must be a whole number, ${least} or more.`);
}
