import { ExecutionError, ProblemCode } from './errors.js';

/** A number of members, or a share of them in percent. Undefined if it is neither. */
export function parseWave(wave: number | string): { count: number } | { share: number } | undefined {
  const [, share, count] = /^(\d+(?:\.\d+)?)%$|^(\d+)$/.exec(String(wave).trim()) ?? [];
  if (Number(count) > 0) return { count: Number(count) };
  return Number(share) > 0 && Number(share) <= 100 ? { share: Number(share) } : undefined;
}

/**
 * How many members have the push after each wave. A wave that would add none is left out, and a last one takes
 * the rest.
 *
 * @throws ExecutionError if a wave is neither a count nor a share
 */
export function waveSizes(waves: readonly (number | string)[], members: number): number[] {
  const sizes: number[] = [];
  for (const wave of [...waves, '100%']) {
    const parsed = parseWave(wave);
    if (!parsed) {
      const message = `${JSON.stringify(wave)} is no wave. Give a number of members, or a share up to 100%, as in 1,25%,100%.`;
      throw new ExecutionError(ProblemCode.ValueRefused, message);
    }
    const size = Math.min(members, 'share' in parsed ? Math.ceil((parsed.share * members) / 100) : parsed.count);
    if (size > (sizes.at(-1) ?? 0)) sizes.push(size);
  }
  return sizes;
}
