// Durations and sizes, to and from the text that people write.
import { textFrom, wholeFromExponent } from '../support/values.js';
import { ValueProblem } from './value-problem.js';

const MS_IN = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 };
const WEEK_MS = 7 * MS_IN.d;
/** The spellings of each unit, and its milliseconds. */
const TIME_UNITS: [spellings: string, ms: number][] = [
  ['ms|msecs?|millis|milliseconds?', 1],
  ['s|secs?|seconds?', MS_IN.s],
  ['m|mins?|minutes?', MS_IN.m],
  ['h|hrs?|hours?', MS_IN.h],
  ['d|days?', MS_IN.d],
  ['w|wks?|weeks?', WEEK_MS],
];
const AMOUNT = String.raw`\d{1,16}(?:\.\d{1,16})?`;
const BARE_AMOUNT = new RegExp(`^${AMOUNT}$`);
const DURATION_PART = new RegExp(
  `(${AMOUNT}) ?(?:${TIME_UNITS.map(([names]) => `(${names})`).join('|')})(?![a-z]) ?`,
  'g',
);
const DURATION = new RegExp(`^(?:${DURATION_PART.source}){1,6}$`);
/** ISO 8601, without months and years, whose lengths vary. */
const ISO_DURATION = new RegExp(
  `^P(?:${AMOUNT}W)?(?:${AMOUNT}D)?(?:T(?=.)(?:${AMOUNT}H)?(?:${AMOUNT}M)?(?:${AMOUNT}S)?)?$`,
);
const SIZE = /^((?:0|[1-9]\d{0,15})(?:\.\d{1,16})?) ?(?:([kmgt])(i?b|i)?|b)?$/i;
const PREFIXES = 'kmgt';

export type TimeUnit = keyof typeof MS_IN;

export function isTimeUnit(unit: unknown): unit is TimeUnit {
  return typeof unit === 'string' && Object.hasOwn(MS_IN, unit);
}

/**
 * In milliseconds.
 *
 * @param unit that of a bare number, which is refused without one
 */
export function parseDuration(given: unknown, unit?: TimeUnit): number | ValueProblem {
  let text = textFrom(wholeFromExponent(given) ?? given) ?? '';
  if (/^0(?:\.0+)?$/.test(text)) return 0;
  if (unit && BARE_AMOUNT.test(text)) text += unit;
  else if (ISO_DURATION.test(text)) text = text.replace(/[PT]/g, '').toLowerCase();
  if (!DURATION.test(text)) {
    if (/^P[\d.]+[YM]|\d ?(?:months?|years?)$/.test(text))
      return new ValueProblem('must not be in months or years, whose lengths vary. Give days, as in 30d.');
    const lead = !unit && /^[\d.]+$/.test(text) ? 'needs a unit' : 'must be a duration, with a unit';
    return new ValueProblem(`${lead}: ms, s, m, h or d, as in 500ms, 30s or 1h30m.`);
  }
  let total = 0;
  for (const [, amount = '', ...units] of text.matchAll(DURATION_PART)) {
    const ms = times(amount, TIME_UNITS[units.findIndex(Boolean)]?.[1] as number);
    if (ms === undefined) return new ValueProblem('must be a whole number of milliseconds.');
    total += ms;
  }
  return Number.isSafeInteger(total) ? total : new ValueProblem('is too long a time.');
}

export function writeDuration(ms: number): string {
  let rest = ms;
  let text = '';
  for (const [unit, size] of Object.entries(MS_IN)) {
    if (rest >= size) text += `${(rest - (rest % size)) / size}${unit}`;
    rest %= size;
  }
  return text || '0s';
}

/** In bytes. `10M` and `10MiB` count in 1024s, and `10MB` in 1000s. */
export function parseBytes(given: unknown): number | ValueProblem {
  const [, amount, prefix, suffix] = SIZE.exec(textFrom(wholeFromExponent(given) ?? given) ?? '') ?? [];
  if (amount === undefined) return new ValueProblem('must be a size, such as 1500, 512k, 10MiB or 10MB.');
  const base = suffix?.toLowerCase() === 'b' ? 1000 : 1024;
  const bytes = times(amount, prefix ? base ** (PREFIXES.indexOf(prefix.toLowerCase()) + 1) : 1);
  if (bytes === undefined) return new ValueProblem('must be a whole number of bytes.');
  return Number.isSafeInteger(bytes) ? bytes : new ValueProblem('is too large a size.');
}

/** In the unit that gives the smallest whole number. */
export function writeBytes(bytes: number): string {
  let best = { amount: bytes, unit: '' };
  for (const [at, prefix] of [...PREFIXES.toUpperCase()].entries()) {
    const units = { [`${prefix}iB`]: 1024 ** (at + 1), [`${prefix}B`]: 1000 ** (at + 1) };
    for (const [unit, size] of Object.entries(units)) {
      if (bytes % size === 0 && bytes / size < best.amount) best = { amount: bytes / size, unit };
    }
  }
  return `${best.amount}${best.unit}`;
}

/** Multiplies decimal digits exactly, since 1.1 * 1000 is not 1100. Undefined unless the product is whole. */
function times(amount: string, factor: number): number | undefined {
  const [whole, fraction = ''] = amount.split('.');
  const product = BigInt(whole + fraction) * BigInt(factor);
  const scale = 10n ** BigInt(fraction.length);
  return product % scale === 0n ? Number(product / scale) : undefined;
}
