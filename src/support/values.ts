export type Scalar = string | number | boolean;
/** What a record can hold. */
export type Value = Scalar | readonly unknown[] | Readonly<Record<string, unknown>>;

export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Assigns like `map[key] = value`, except that `__proto__` is a key like any other. */
export function setOwn(map: Record<string, unknown>, key: string, value: unknown): void {
  if (key !== '__proto__') map[key] = value;
  else Object.defineProperty(map, key, { value, enumerable: true, writable: true, configurable: true });
}

const DECIMAL = /^[-+]?(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?$/;

/** The number that text spells in decimal. A leading zero could mean octal, so it spells none. */
export function numberFrom(text: string): number | undefined {
  const number = DECIMAL.test(text) ? Number(text) : Number.NaN;
  return Number.isFinite(number) ? number : undefined;
}

/** The number that text spells, if it keeps every digit. */
export function exactNumberFrom(text: string): number | undefined {
  const number = numberFrom(text);
  if (number === undefined || (hasLostDigits(number) && /^[-+]?\d+$/.test(text))) return undefined;
  return significantDigits(text) === significantDigits(String(number)) ? number : undefined;
}

function significantDigits(text: string): string | undefined {
  return /[1-9](?:\d*[1-9])?/.exec(text.replace(/e.*|\./gi, ''))?.[0];
}

/** A number or a boolean if that prints back as the text, and otherwise the text. */
export function scalarFrom(text: string): Scalar {
  if (text === 'true' || text === 'false') return text === 'true';
  const number = Number(text);
  return Number.isFinite(number) && String(number) === text && !hasLostDigits(number) ? number : text;
}

/** The whole number that text such as `1e+06` spells exactly. Helm and Go print large numbers so. */
export function wholeFromExponent(given: unknown): number | undefined {
  const number = typeof given === 'string' && /e/i.test(given) ? exactNumberFrom(given) : undefined;
  return Number.isInteger(number) ? number : undefined;
}

const BOOLEANS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

export function booleanFrom(value: unknown): boolean | undefined {
  if (typeof value === 'object') return undefined;
  const word = String(value).toLowerCase();
  return BOOLEANS.get(word.replace(/^([01])\.0+$/, '$1'));
}

/** Whether a number is written as digits that a double cannot hold, so that parsing may have changed them. */
export function hasLostDigits(number: number): boolean {
  return Math.abs(number) > Number.MAX_SAFE_INTEGER && Math.abs(number) < 1e21;
}

/** A scalar as the text that its sender typed, if that can still be told. */
export function textFrom(value: unknown): string | undefined {
  if (typeof value === 'string' || typeof value === 'boolean') return String(value);
  return typeof value === 'number' && Number.isFinite(value) && !hasLostDigits(value) ? String(value) : undefined;
}

/** Whether two JSON values are equal. The order of a map's keys does not count. */
export function isSame(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, at) => isSame(item, b[at]));
  if (!isMap(a) || !isMap(b)) return false;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => Object.hasOwn(b, key) && isSame(a[key], b[key]));
}
