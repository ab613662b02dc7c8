// The filters that print a duration or a size as a whole number of some unit.

const DURATION_UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTE_UNITS = Object.fromEntries([
  ['b', 1],
  ...[...'kmgt'].flatMap((prefix, index) => [
    [prefix, 1024 ** (index + 1)],
    [`${prefix}ib`, 1024 ** (index + 1)],
    [`${prefix}b`, 1000 ** (index + 1)],
  ]),
]);
const ROUNDINGS = new Map<unknown, (count: number) => number>([
  ['up', Math.ceil],
  ['down', Math.floor],
]);

/** A value that is no whole number of the unit, which is a problem of the value and not of the template. */
export class RemainderError extends Error {
  constructor(
    readonly amount: number,
    readonly unit: string,
  ) {
    super(`the value is not a whole number of the unit "${unit}"`);
  }
}

export const UNIT_FILTERS = {
  duration_in: converter('duration_in', DURATION_UNITS),
  bytes_in: converter('bytes_in', BYTE_UNITS),
};

function converter(name: string, units: Record<string, number>) {
  const sizes = new Map(Object.entries(units));
  return (amount: unknown, unit?: unknown, rounding?: unknown): number => {
    const size = sizes.get(String(unit).toLowerCase());
    const round = ROUNDINGS.get(rounding);
    if (!size) throw new Error(`${name} needs one of these units: ${[...sizes.keys()].join(', ')}`);
    if (rounding !== undefined && !round) throw new Error(`${name} rounds "up" or "down"`);
    if (typeof amount !== 'number') throw new Error(`${name} needs a number`);
    if (round) return round(amount / size);
    if (amount % size !== 0) throw new RemainderError(amount, String(unit));
    return amount / size;
  };
}
