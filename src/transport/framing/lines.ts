import type { Frame } from '../../dialects/dialect.js';
import { type Framer, Input, isBlank, type Pause } from './framer.js';

/** One message a line. Blank lines are none, and the last line needs no newline. */
export class LineFramer implements Framer {
  readonly format = 'json';
  readonly howToEnd = 'End each request with a newline.';
  readonly #input = new Input();
  #scanned = 0;

  get size(): number {
    return this.#input.size;
  }

  get begun(): boolean {
    return this.size > 0;
  }

  push(chunk: Buffer): void {
    this.#input.push(chunk);
  }

  next(): Frame | undefined {
    const input = this.#input;
    while (input.size > 0 && isBlank(input.bytes[input.start])) input.skip(1);
    const newline = input.newlineFrom(this.#scanned);
    this.#scanned = newline < 0 ? input.size : 0;
    return newline < 0 ? undefined : input.take(newline + 1, 'json');
  }

  flush(pause: Pause): ReturnType<Framer['flush']> {
    if (pause === 'silence') return undefined;
    this.#scanned = 0;
    return { frame: this.#input.take(this.size, 'json'), unmarked: false };
  }
}
