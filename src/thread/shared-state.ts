const SLOTS = 65536;
const HEAD_BYTES = 16;

/**
 * The memory that the two threads share: when the main thread last showed life, and a slot for each call
 * that settles one race. Either the main thread starts the call or the worker refuses it, never both.
 */
export class SharedState {
  static readonly slots = SLOTS;
  readonly #lastBeat: BigInt64Array;
  readonly #isDebugging: Uint8Array;
  /** A waiting call's ticket; or, once it has started, its time limit as a negative number; or 0. */
  readonly #slots: Int32Array;

  constructor(readonly buffer = new SharedArrayBuffer(HEAD_BYTES + SLOTS * 4)) {
    this.#lastBeat = new BigInt64Array(buffer, 0, 1);
    this.#isDebugging = new Uint8Array(buffer, 8, 1);
    this.#slots = new Int32Array(buffer, HEAD_BYTES);
  }

  beat(isDebugging: boolean): void {
    this.#isDebugging[0] = Number(isDebugging);
    Atomics.store(this.#lastBeat, 0, process.hrtime.bigint());
  }

  /** Whether the service's log took debug lines at the last beat. */
  get isDebugging(): boolean {
    return this.#isDebugging[0] === 1;
  }

  get lastBeat(): bigint {
    return Atomics.load(this.#lastBeat, 0);
  }

  /** For how long the main thread has shown no life. */
  get silentMs(): number {
    return Number((process.hrtime.bigint() - this.lastBeat) / 1_000_000n);
  }

  offer(ticket: number): void {
    Atomics.store(this.#slots, slotOf(ticket), ticket);
  }

  /** False if the call was refused first. */
  start(ticket: number, timeoutMs: number): boolean {
    return Atomics.compareExchange(this.#slots, slotOf(ticket), ticket, -timeoutMs) === ticket;
  }

  hasStarted(ticket: number): boolean {
    return Atomics.load(this.#slots, slotOf(ticket)) < 0;
  }

  /** Refuses the call if it has not started. If it has, gives its time limit. */
  refuse(ticket: number): 'refused' | number {
    const found = Atomics.compareExchange(this.#slots, slotOf(ticket), ticket, 0);
    return found === ticket ? 'refused' : -found;
  }
}

export function slotOf(ticket: number): number {
  return ticket % SLOTS;
}
