const CELLS_IN_A_BLOCK = 512;

/** The place of one number in memory that threads share. */
export interface Cell {
  cells: Float64Array | BigInt64Array;
  at: number;
}

export class CellAllocator {
  #block = new Float64Array(0) as Float64Array;
  #used = 0;

  next(): Cell & { cells: Float64Array } {
    if (this.#used === this.#block.length) {
      this.#block = new Float64Array(new SharedArrayBuffer(CELLS_IN_A_BLOCK * Float64Array.BYTES_PER_ELEMENT));
      this.#used = 0;
    }
    return { cells: this.#block, at: this.#used++ };
  }
}

/** A metric that something else writes to its cell. */
export class CellMetric {
  constructor(
    readonly name: string,
    readonly kind: 'counter' | 'gauge',
    readonly description: string,
    private readonly cell: Cell,
  ) {}

  get value(): number {
    return Number(this.cell.cells[this.cell.at]);
  }
}
