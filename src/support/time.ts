import fs from 'node:fs';

/** Node fires a timer at once if its delay is longer than this. */
export const LONGEST_DELAY_MS = 2 ** 31 - 1;

/** A deadline as it is stored. It runs on the monotonic clock, so read it only with `msLeft` and `wallTimeOf`. */
export interface Deadline {
  /** Milliseconds since 1970, by the wall clock as it stood when the deadline was set. */
  readonly until: number;
  /** Earlier releases store none. */
  readonly timing?: Timing | undefined;
}

/** A length of time from `start`, on the monotonic clock that all processes share until the machine boots again. */
export interface Timing {
  boot: string;
  start: number;
  ms: number;
}

const monotonicNow = (): number => Number(process.hrtime.bigint() / 1000n) / 1000;
const LOADED = { monotonic: monotonicNow(), wall: Date.now() };
/** Where on our monotonic clock the deadlines end that were set on another, fixed when each is first read. */
const adoptedEnds = new WeakMap<Deadline, number>();
let ownBoot: string | undefined;

export function deadlineIn(ms: number): Deadline {
  return { until: Date.now() + ms, timing: { boot: bootId(), start: monotonicNow(), ms } };
}

/** Zero or less once the deadline has passed. */
export function msLeft(deadline: Deadline): number {
  return monotonicEndOf(deadline) - monotonicNow();
}

/** When the deadline ends by the wall clock as it stands now. It moves in whole seconds, so that it does not jitter. */
export function wallTimeOf(deadline: Deadline): number {
  const stepMs = Date.now() + msLeft(deadline) - deadline.until;
  return deadline.until + 1000 * Math.round(stepMs / 1000);
}

export function isoTimeOf(deadline: Deadline): string {
  return new Date(wallTimeOf(deadline)).toISOString();
}

/** Gives the deadline of a stored row that keeps it in another shape: the same one each time, as `msLeft` needs. */
export function deadlineReader<Row extends object>(read: (row: Row) => Deadline): (row: Row) => Deadline {
  const known = new WeakMap<Row, Deadline>();
  return (row) => {
    const deadline = known.get(row) ?? read(row);
    known.set(row, deadline);
    return deadline;
  };
}

/** The wall clock tells only how much time passed before this process ran, and it can never add any. */
function monotonicEndOf(deadline: Deadline): number {
  const { until, timing } = deadline;
  if (timing?.boot === bootId()) {
    const end = timing.start + timing.ms;
    return timing.start >= LOADED.monotonic ? end : Math.min(end, LOADED.monotonic + until - LOADED.wall);
  }
  let end = adoptedEnds.get(deadline);
  if (end === undefined) {
    const leftMs = until - Date.now();
    // With more left than was asked for, the wall clock is wrong, and the time is counted from the machine's boot.
    end = timing && leftMs > timing.ms ? timing.ms : monotonicNow() + leftMs;
    adoptedEnds.set(deadline, end);
  }
  return end;
}

/** Where the system does not tell, the clock counts as this process's own. */
export function bootId(): string {
  try {
    ownBoot ??= fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  } catch {
    ownBoot = `${process.pid}-${LOADED.wall}`;
  }
  return ownBoot;
}

/** Runs async work one piece at a time, in the order given. */
export class Mutex {
  #last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }
}

/** Runs work, and gives up on it when the time has passed or `outer` is aborted. */
export function within<T>(
  timeoutMs: number,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => T,
): Promise<Awaited<T>> {
  return new Promise((resolve, reject) => {
    outer?.throwIfAborted();
    const controller = new AbortController();
    const giveUp = (reason: unknown): void => {
      controller.abort(reason);
      settle();
      reject(reason);
    };
    const onAbort = (): void => giveUp(outer?.reason);
    const onTimeout = (): void => giveUp(new Error(`it was still running after ${timeoutMs} ms`));
    const timer = setTimeout(onTimeout, Math.min(timeoutMs, LONGEST_DELAY_MS));
    const settle = (): void => {
      clearTimeout(timer);
      outer?.removeEventListener('abort', onAbort);
    };
    outer?.addEventListener('abort', onAbort);
    (async (): Promise<Awaited<T>> => await work(controller.signal))().then(resolve, reject).finally(settle);
  });
}
