const [CALLS, ERRORS] = [0, 1];

/** How many calls were received and how many failed, in memory that each thread's dispatcher adds to. */
export class CallCounts {
  constructor(
    readonly cells: BigInt64Array = new BigInt64Array(new SharedArrayBuffer(2 * BigInt64Array.BYTES_PER_ELEMENT)),
  ) {}

  get calls(): { cells: BigInt64Array; at: number } {
    return { cells: this.cells, at: CALLS };
  }

  get errors(): { cells: BigInt64Array; at: number } {
    return { cells: this.cells, at: ERRORS };
  }

  addCall(): void {
    Atomics.add(this.cells, CALLS, 1n);
  }

  addError(): void {
    Atomics.add(this.cells, ERRORS, 1n);
  }
}
