import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';

/**
 * What a capture's reader has yet to take, compressed. V8 can only wait for a reader by keeping the service paused,
 * and a file would need a writable folder.
 */
export class Spool {
  /** The bytes appended so far, taken or not. */
  size = 0;
  readonly #compressed: Buffer[] = [];
  #next: Buffer = Buffer.alloc(0);

  append(text: string): void {
    this.#compressed.push(deflateRawSync(text, { level: constants.Z_BEST_SPEED }));
    this.size += Buffer.byteLength(text);
  }

  take(most: number): Buffer {
    while (this.#next.length < most && this.#compressed.length > 0)
      this.#next = Buffer.concat([this.#next, inflateRawSync(this.#compressed.shift() as Buffer)]);
    const bytes = this.#next.subarray(0, most);
    this.#next = this.#next.subarray(most);
    return bytes;
  }
}
