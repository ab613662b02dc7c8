import { threadId } from 'node:worker_threads';

const [HOLDER, IS_PAUSED] = [0, 1];
const [STALL_NOTICED_AT, STALLS] = [1, 2];

/** What the diagnostics of a plane's threads share. The leader of a shared service has two workers. */
export class DiagnosticsState {
  readonly #flags: Int32Array;
  readonly stalls: { cells: BigInt64Array; at: number };

  constructor(readonly buffer = new SharedArrayBuffer(24)) {
    this.#flags = new Int32Array(buffer, 0, 2);
    this.stalls = { cells: new BigInt64Array(buffer), at: STALLS };
  }

  /** Takes the right to make a capture, unless it is taken. */
  lock(): boolean {
    return Atomics.compareExchange(this.#flags, HOLDER, 0, threadId + 1) === 0;
  }

  get isLockedHere(): boolean {
    return Atomics.load(this.#flags, HOLDER) === threadId + 1;
  }

  unlock(thread = threadId): void {
    if (Atomics.load(this.#flags, HOLDER) !== thread + 1) return;
    this.isPaused = false;
    Atomics.store(this.#flags, HOLDER, 0);
  }

  /** Whether it is a heap snapshot that holds the main thread up. */
  get isPaused(): boolean {
    return Atomics.load(this.#flags, IS_PAUSED) === 1;
  }

  set isPaused(isPaused: boolean) {
    Atomics.store(this.#flags, IS_PAUSED, Number(isPaused));
  }

  /** Counts the stall that followed this beat. False if another thread has counted it. */
  countStall(lastBeat: bigint): boolean {
    if (Atomics.exchange(this.stalls.cells, STALL_NOTICED_AT, process.hrtime.bigint()) > lastBeat) return false;
    Atomics.add(this.stalls.cells, STALLS, 1n);
    return true;
  }
}
