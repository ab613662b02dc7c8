import type { RecordInfo } from '../server/lookups.js';
import { age } from '../top/format.js';

/** In a shared service, each process has a series of its own. */
export const REQUEST_GAUGES = '^sockctl\\.requests\\.';

/** Such as "5 in (oldest 42s), 1 out (oldest 3s)". Undefined unless the service has tracked a request. */
export function requestsSummary(metrics: RecordInfo[]): string | undefined {
  const valuesOf = (name: string): number[] =>
    metrics
      .filter(({ record_name }) => record_name.split('{')[0] === `sockctl.requests.${name}`)
      .map(({ current_value }) => Number(current_value));
  const parts = Object.entries({ incoming: 'in', outgoing: 'out' }).flatMap(([direction, word]) => {
    const counts = valuesOf(direction);
    const count = counts.reduce((sum, one) => sum + one, 0);
    const oldest = age(Math.max(0, ...valuesOf(`${direction}_oldest_seconds`)));
    return counts.length === 0 ? [] : `${count} ${word}${count > 0 ? ` (oldest ${oldest})` : ''}`;
  });
  return parts.join(', ') || undefined;
}
