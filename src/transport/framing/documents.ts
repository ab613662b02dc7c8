import type { Format, Frame } from '../../dialects/dialect.js';
import { BracketScanner } from './brackets.js';
import { type Framer, Input, isBlank, type Pause } from './framer.js';

const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];
const [NEWLINE, HASH, DASH, DOT, OPEN_LIST, OPEN_MAP] = [0x0a, 0x23, 0x2d, 0x2e, 0x5b, 0x7b];
/** Enough to number a problem in any real file, and a bound on the blank lines of an idle session. */
const MOST_SKIPPED_LINES = 100_000;

const END_MARKER = /^\.\.\.(?:[ \t]+#.*|[ \t]*)\r?\n?$/;
const START_MARKER = /^---\s/;
const HOLDS_NOTHING = /^(?:%.*|(?:---(?=\s|$))?[ \t]*(?:#.*)?)\r?\n?$/;

/** The default socket's framing: text in brackets ends where they close, and other text is a YAML document. */
export class DocumentFramer implements Framer {
  readonly #input = new Input();
  readonly #brackets = new BracketScanner();
  #mode: 'between' | 'comment' | Format = 'between';
  #skippedLines = 0;
  /** How far the current line has been searched, from the start of the input. */
  #scanned = 0;
  #lineStart = 0;
  #hasContent = false;

  get size(): number {
    return this.#input.size;
  }

  get begun(): boolean {
    return this.#mode === 'json' || this.#mode === 'yaml';
  }

  get format(): Format {
    return this.#mode === 'yaml' ? 'yaml' : 'json';
  }

  get howToEnd(): string {
    return this.#mode === 'yaml' ? 'End YAML with a line of "...".' : 'Close every bracket and quote.';
  }

  push(chunk: Buffer): void {
    this.#input.push(chunk);
  }

  next(): Frame | undefined {
    for (;;) {
      if (!this.begun && !this.#findStart()) return undefined;
      if (this.#mode === 'json') return this.#bracketed();
      const length = this.#findDocumentEnd();
      if (length < 0) return undefined;
      const frame = this.#takeDocument(length);
      if (frame) return frame;
    }
  }

  flush(pause: Pause): ReturnType<Framer['flush']> {
    if (this.#mode !== 'yaml') return undefined;
    const { size, bytes, start } = this.#input;
    const lastLine = this.#line(size);
    // Text that starts so is UTF-16, whose lines we cannot find, and it deserves its error now.
    const marked = END_MARKER.test(lastLine) || (bytes[start] as number) >= 0xfe;
    if (!END_MARKER.test(lastLine) && !HOLDS_NOTHING.test(lastLine)) this.#hasContent = true;
    if (pause === 'silence' && !marked && lastLine !== '') return undefined;
    const frame = this.#takeDocument(size);
    return frame ? { frame, unmarked: !marked } : 'nothing';
  }

  /** Drops what begins no request, and tells whether one has begun. */
  #findStart(): boolean {
    const input = this.#input;
    while (this.#scanned < input.size) {
      const byte = input.bytes[input.start + this.#scanned];
      if (byte === NEWLINE) {
        this.#skip(this.#scanned + 1);
        this.#skippedLines = Math.min(this.#skippedLines + 1, MOST_SKIPPED_LINES);
        this.#mode = 'between';
      } else if (this.#mode === 'comment' || byte === HASH) {
        this.#skip(this.#scanned + 1);
        this.#mode = 'comment';
      } else if (isBlank(byte)) {
        // The indent is kept, since YAML needs it.
        this.#scanned++;
      } else if (byte === OPEN_MAP || byte === OPEN_LIST) {
        this.#skip(this.#scanned);
        this.#mode = 'json';
        return true;
      } else if (this.#scanned === 0 && this.#mayBeByteOrderMark()) {
        if (input.size < BYTE_ORDER_MARK.length) return false;
        this.#skip(BYTE_ORDER_MARK.length);
      } else {
        this.#mode = 'yaml';
        return true;
      }
    }
    return false;
  }

  #mayBeByteOrderMark(): boolean {
    const { bytes, start, size } = this.#input;
    return BYTE_ORDER_MARK.every((byte, index) => index >= size || bytes[start + index] === byte);
  }

  #skip(length: number): void {
    this.#input.skip(length);
    this.#scanned = 0;
  }

  #bracketed(): Frame | undefined {
    const length = this.#brackets.scan(this.#input);
    if (length < 0) return undefined;
    this.#mode = 'between';
    this.#skippedLines = -1; // The newline that usually follows belongs to this request.
    return this.#input.take(length, 'json');
  }

  #findDocumentEnd(): number {
    const input = this.#input;
    for (let at = input.newlineFrom(this.#scanned); at >= 0; at = input.newlineFrom(at + 1)) {
      const first = input.bytes[input.start + this.#lineStart];
      if (!this.#hasContent || first === DOT || first === DASH) {
        const line = this.#line(at + 1);
        if (END_MARKER.test(line)) return at + 1;
        if (START_MARKER.test(line) && this.#lineStart > 0 && (this.#hasContent || this.#startsWithMarker())) {
          return this.#lineStart;
        }
        this.#hasContent ||= !HOLDS_NOTHING.test(line);
      }
      this.#lineStart = at + 1;
    }
    this.#scanned = input.size;
    return -1;
  }

  #startsWithMarker(): boolean {
    const { bytes, start } = this.#input;
    return START_MARKER.test(bytes.toString('latin1', start, start + 4));
  }

  #line(end: number): string {
    const { bytes, start } = this.#input;
    return bytes.toString('latin1', start + this.#lineStart, start + end);
  }

  /** Undefined for a document that holds nothing. */
  #takeDocument(length: number): Frame | undefined {
    const frame = this.#input.take(length, 'yaml');
    frame.skippedLines = Math.max(0, this.#skippedLines);
    const hasContent = this.#hasContent;
    this.#mode = 'between';
    this.#skippedLines = this.#scanned = this.#lineStart = 0;
    this.#hasContent = false;
    return hasContent ? frame : undefined;
  }
}
