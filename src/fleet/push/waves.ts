import { ExecutionError, ProblemCode } from '../../protocol/errors.js';

const WAVE = /^(\d+(?:\.\d+)?)%$|^(\d+)$/;

/**
 * How many members have the push after each wave. A wave that would add none is left out, and a last one takes
 * the rest.
 *
 * @throws ExecutionError if a wave is neither a count nor a share
 */
export function waveSizes(waves: readonly (number | string)[], members: number): number[] {
  const sizes: number[] = [];
  for (const wave of [...waves, '100%']) {
    const [, share, count] = WAVE.exec(String(wave).trim()) ?? [];
    if (!(Number(share ?? count) > 0) || Number(share) > 100) {
      const message = `${JSON.stringify(wave)} is no wave. Give a number of members, or a share up to 100%, as in 1,25%,100%.`;
      throw new ExecutionError(ProblemCode.ValueRefused, message);
    }
    const size = Math.min(members, share ? Math.ceil((Number(share) * members) / 100) : Number(count));
    if (size > (sizes.at(-1) ?? 0)) sizes.push(size);
  }
  return sizes;
}
