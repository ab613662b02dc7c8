/** A number of members, or a share of them in percent. Undefined if it is neither. */
export function parseWave(wave: number | string): { count: number } | { share: number } | undefined {
  const [, share, count] = /^(\d+(?:\.\d+)?)%$|^(\d+)$/.exec(String(wave).trim()) ?? [];
  if (Number(count) > 0) return { count: Number(count) };
  return Number(share) > 0 && Number(share) <= 100 ? { share: Number(share) } : undefined;
}
