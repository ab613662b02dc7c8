import { threadId } from 'node:worker_threads';

const [HOLDER, IS_PAUSED, IS_STALLED] = [0, 1, 2];
const STALLS = 2;

/** What the diagnostics of a plane's threads share. The leader of a shared service has two dedicated threads. */
export class DiagnosticsState {
  readonly #flags: Int32Array;
  readonly stalls: { cells: BigInt64Array; at: number };

  constructor(readonly buffer = new SharedArrayBuffer(24)) {
    this.#flags = new Int32Array(buffer, 0, 3);
    this.stalls = { cells: new BigInt64Array(buffer), at: STALLS };
  }

  /** Takes the right to make a capture, unless it is taken. */
  lock(): boolean {
    return Atomics.compareExchange(this.#flags, HOLDER, 0, threadId + 1) === 0;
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

  /** Counts a stall. False if another thread has counted this one. */
  beginStall(): boolean {
    if (Atomics.exchange(this.#flags, IS_STALLED, 1) === 1) return false;
    Atomics.add(this.stalls.cells, STALLS, 1n);
    return true;
  }

  endStall(): void {
    Atomics.store(this.#flags, IS_STALLED, 0);
  }
}
