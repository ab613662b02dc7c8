import { refuseUnknownKeys, snakeCase } from '../support/options.js';
import { LONGEST_DELAY_MS } from '../support/time.js';

const MiB = 1024 * 1024;

/** docs/reference/security.md says what happens past each. */
export const DEFAULT_LIMITS = {
  maxRequestBytes: 16 * MiB,
  maxDepth: 128,
  maxValues: 1_000_000,
  maxBatchLength: 10_000,
  maxReplyBytes: 64 * MiB,
  maxConnections: 4096,
  maxConnectionsPerUser: 128,
  maxQueuedCalls: 4096,
  maxJobs: 100,
  maxBufferedBytes: 128 * MiB,
  maxUnreadBytes: 4 * MiB,
  maxHistory: 100,
  maxHistoryBytes: 64 * MiB,
  requestTimeoutMs: 10_000,
  replyTimeoutMs: 60_000,
  handlerTimeoutMs: 30_000,
  closeGraceMs: 5000,
  unresponsiveMs: 2000,
  yamlQuietMs: 500,
};

export type Limits = typeof DEFAULT_LIMITS;

/** The least and the most that a limit may be set to. */
export function rangeOf(name: keyof Limits): [number, number] {
  if (name === 'maxDepth') return [4, 1000]; // Much deeper, and encoding a value overflows the stack.
  return [name === 'yamlQuietMs' ? 0 : 1, LONGEST_DELAY_MS];
}

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  refuseUnknownKeys('limits', given, Object.keys(DEFAULT_LIMITS));
  const limits = { ...DEFAULT_LIMITS };
  for (const name of Object.keys(given) as (keyof Limits)[]) {
    const value = given[name] ?? limits[name];
    const [least, most] = rangeOf(name);
    if (!Number.isInteger(value) || value < least || value > most) {
      throw new TypeError(`limits: ${name} must be a whole number from ${least} to ${most}.`);
    }
    limits[name] = value;
  }
  return limits;
}

/** How an error names a limit: by its config key, with its value. */
export function nameLimit<Name extends keyof Limits>(limits: Pick<Limits, Name>, name: Name): string {
  return `limits.${snakeCase(name)} (${limits[name]})`;
}

/** How much of a shared limit a caller may use. A quarter is kept back, so that nobody can lock the owner out. */
export function shareOf(limit: number, isOwner: boolean): number {
  return isOwner ? limit : Math.floor(limit * 0.75);
}
