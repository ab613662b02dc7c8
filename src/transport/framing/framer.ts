import type { Format, Frame } from '../../dialects/dialect.js';

/** Why no more bytes have come. */
export type Pause = 'silence' | 'end';

/** Cuts a connection's input into messages. */
export interface Framer {
  /** Memory that the input takes beyond its size, when it is held in many pieces. */
  readonly overhead?: number;
  /** Bytes taken in and not yet handed out. */
  readonly size: number;
  /** Whether a message has begun to arrive, once `next` has no whole one. */
  readonly begun: boolean;
  readonly format: Format;
  /** A sentence on how the message that has begun should be ended. */
  readonly howToEnd: string;
  push(chunk: Buffer): void;
  next(): Frame | undefined;
  /**
   * The message that ends only because no more has come: `unmarked` if nothing in it shows that it is
   * whole. `nothing` if what had begun holds no message, and undefined if it cannot end so.
   */
  flush(pause: Pause): { frame: Frame; unmarked: boolean } | 'nothing' | undefined;
}

const NO_BYTES = Buffer.alloc(0);

/** The unread part of a stream, in one buffer, so that memory follows its size and not its number of chunks. */
export class Input {
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;

  get size(): number {
    return this.end - this.start;
  }

  push(chunk: Buffer): void {
    const { size } = this;
    if (size === 0) {
      this.bytes = chunk;
      this.start = 0;
      this.end = chunk.length;
      return;
    }
    if (this.end + chunk.length > this.bytes.length) {
      const larger = Buffer.allocUnsafe(2 * (size + chunk.length));
      this.bytes.copy(larger, 0, this.start, this.end);
      this.bytes = larger;
      this.start = 0;
      this.end = size;
    }
    this.end += chunk.copy(this.bytes, this.end);
  }

  /** The offset from `start` of the first newline at or after `from`, or -1. */
  newlineFrom(from: number): number {
    // The spare room after `end` holds garbage, and searching it would cost its whole length for each chunk.
    const filled = this.end === this.bytes.length ? this.bytes : this.bytes.subarray(0, this.end);
    const at = filled.indexOf(0x0a, this.start + from);
    return at < 0 ? -1 : at - this.start;
  }

  take(length: number, format: Format): Frame {
    const frame = { bytes: this.bytes, start: this.start, end: this.start + length, format };
    this.skip(length);
    return frame;
  }

  skip(length: number): void {
    this.start += length;
    if (this.start < this.end) return;
    this.bytes = NO_BYTES;
    this.start = 0;
    this.end = 0;
  }
}

export function isBlank(byte: number | undefined): boolean {
  return byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09;
}
