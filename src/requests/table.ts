export const ROWS = 256;
/** The most bytes that are kept of each text. */
export const WIDTHS = { method: 32, peer: 96, path: 512 };
const ROW_BYTES = WIDTHS.method + WIDTHS.peer + WIDTHS.path;
const [QUERY, FRAGMENT] = [0x3f, 0x23];

export type Tables = Record<'in' | 'out', RequestTable>;

export interface Row {
  /** By `process.uptime`, which is the same on every thread. */
  startedAt: number;
  method: string;
  peer: string;
  path: string;
}

/** The oldest requests of one direction, in memory that the main thread writes and any thread reads. */
export class RequestTable {
  readonly #startTimes: Float64Array;
  /** A row's version is odd while it is in use. The count and the flag come after the last. */
  readonly #versions: Int32Array;
  readonly #texts: Buffer;

  constructor(readonly buffer = new SharedArrayBuffer(ROWS * (12 + ROW_BYTES) + 8)) {
    this.#startTimes = new Float64Array(buffer, 0, ROWS);
    this.#versions = new Int32Array(buffer, ROWS * 8, ROWS + 2);
    this.#texts = Buffer.from(buffer, ROWS * 12 + 8);
  }

  /** Of all that are in flight, with a row or without. */
  get count(): number {
    return this.#versions[ROWS] as number;
  }

  set count(count: number) {
    this.#versions[ROWS] = count;
  }

  get isTracking(): boolean {
    return this.#versions[ROWS + 1] === 1;
  }

  set isTracking(isTracking: boolean) {
    this.#versions[ROWS + 1] = Number(isTracking);
  }

  fill(at: number, { startedAt, method, peer, path }: Row): void {
    const offset = at * ROW_BYTES;
    this.#startTimes[at] = startedAt;
    this.#write(method, offset, WIDTHS.method);
    this.#write(peer, offset + WIDTHS.method, WIDTHS.peer);
    this.#write(path, offset + WIDTHS.method + WIDTHS.peer, WIDTHS.path);
    Atomics.add(this.#versions, at, 1);
  }

  clear(at: number): void {
    Atomics.add(this.#versions, at, 1);
  }

  /** A row that changes while it is read is left out, since its request has ended. */
  rows(): Row[] {
    const rows: Row[] = [];
    for (let at = 0; at < ROWS; at++) {
      const version = Atomics.load(this.#versions, at);
      if (version % 2 === 0) continue;
      const offset = at * ROW_BYTES;
      const row = {
        startedAt: this.#startTimes[at] as number,
        method: this.#read(offset, WIDTHS.method),
        peer: this.#read(offset + WIDTHS.method, WIDTHS.peer),
        path: this.#read(offset + WIDTHS.method + WIDTHS.peer, WIDTHS.path),
      };
      if (Atomics.load(this.#versions, at) === version) rows.push(row);
    }
    return rows;
  }

  /** It stops before a query. For a short text, this loop is faster than a call to `Buffer.write`. */
  #write(text: string, offset: number, width: number): void {
    const texts = this.#texts;
    const most = Math.min(text.length, width);
    let length = 0;
    for (; length < most; length++) {
      const code = text.charCodeAt(length);
      if (code === QUERY || code === FRAGMENT) break;
      texts[offset + length] = code;
    }
    if (length < width) texts[offset + length] = 0;
  }

  #read(offset: number, width: number): string {
    return this.#texts.toString('latin1', offset, offset + width).split('\0', 1)[0] as string;
  }
}
