import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';

const FIRST_DELAY_MS = 250;
const LONGEST_DELAY_MS = 4000;
const LONGEST_WAIT_MS = 10_000;
const FORGET_AFTER_MS = 10 * 60_000;
const MOST_AT_ONCE = 32;

/** Slows the guessing of passwords. Each attempt at a name, on any connection, delays the next until one succeeds. */
export class Throttle {
  /** Names share 256 buckets, which bounds the memory and tells nothing of which users exist. */
  readonly #buckets = new Map<number, { failedAttempts: number; notBefore: number }>();
  #atOnce = 0;

  async attempt(name: string, tryIt: () => Promise<boolean>): Promise<boolean> {
    const key = createHash('sha256').update(name).digest().readUInt8();
    const now = performance.now();
    const last = this.#buckets.get(key);
    const { failedAttempts, notBefore } =
      last && now - last.notBefore < FORGET_AFTER_MS ? last : { failedAttempts: 0, notBefore: now };
    const waitMs = Math.max(0, notBefore - now);
    if (waitMs > LONGEST_WAIT_MS || this.#atOnce >= MOST_AT_ONCE) {
      throw new ExecutionError(ProblemCode.Busy, 'Too many logins have been tried. Wait a little, then try again.');
    }
    // It counts as failed until it succeeds, or attempts made side by side would all go at once.
    const delayMs = Math.min(FIRST_DELAY_MS * 2 ** failedAttempts, LONGEST_DELAY_MS);
    this.#buckets.set(key, { failedAttempts: failedAttempts + 1, notBefore: now + waitMs + delayMs });
    this.#atOnce++;
    try {
      await sleep(waitMs);
      const succeeded = await tryIt();
      if (succeeded) this.#buckets.delete(key);
      return succeeded;
    } finally {
      this.#atOnce--;
    }
  }
}
