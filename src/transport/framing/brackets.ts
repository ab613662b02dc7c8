import { type Input, isBlank } from './framer.js';

const [DOUBLE_QUOTE, HASH, SINGLE_QUOTE, COMMA, COLON, BACKSLASH] = [0x22, 0x23, 0x27, 0x2c, 0x3a, 0x5c];
const [OPEN_LIST, CLOSE_LIST, OPEN_MAP, CLOSE_MAP] = [0x5b, 0x5d, 0x7b, 0x7d];
const [NEWLINE, BANG, AMPERSAND] = [0x0a, 0x21, 0x26];

// What the last byte was part of. PROPERTY is a YAML tag or anchor, after which a scalar has yet to start.
const [BETWEEN, PLAIN, PROPERTY, DOUBLE_QUOTED, ESCAPE, SINGLE_QUOTED, COMMENT] = [0, 1, 2, 3, 4, 5, 6];

/** Finds where the bracket that opens JSON or flow YAML closes, looking at each byte once. */
export class BracketScanner {
  #state = BETWEEN;
  #depth = 0;
  #scanned = 0;

  /** The length of the text that starts the input, or -1 if it has not closed yet. */
  scan({ bytes, start, end }: Input): number {
    let state = this.#state;
    let depth = this.#depth;
    for (let at = start + this.#scanned; at < end; at++) {
      let byte = bytes[at];
      if (state === DOUBLE_QUOTED) {
        // Most bytes are inside strings, so these get a loop of their own.
        while (byte !== DOUBLE_QUOTE && byte !== BACKSLASH && at + 1 < end) byte = bytes[++at];
        if (byte === DOUBLE_QUOTE) state = BETWEEN;
        else if (byte === BACKSLASH) state = ESCAPE;
      } else if (state === ESCAPE) state = DOUBLE_QUOTED;
      else if (state === SINGLE_QUOTED) state = byte === SINGLE_QUOTE ? BETWEEN : state;
      else if (state === COMMENT) state = byte === NEWLINE ? BETWEEN : state;
      else if (byte === COMMA) state = BETWEEN;
      else if (byte === OPEN_MAP || byte === OPEN_LIST) {
        state = BETWEEN;
        depth++;
      } else if (byte === CLOSE_MAP || byte === CLOSE_LIST) {
        state = BETWEEN;
        if (--depth === 0) return this.#closed(at + 1 - start);
      } else if (byte === HASH && isBlank(bytes[at - 1])) state = COMMENT;
      else if (state === BETWEEN) state = stateStartedBy(byte);
      else if (isBlank(byte) && (state === PROPERTY || bytes[at - 1] === COLON)) state = BETWEEN;
    }
    this.#state = state;
    this.#depth = depth;
    this.#scanned = end - start;
    return -1;
  }

  #closed(length: number): number {
    this.#state = BETWEEN;
    this.#depth = 0;
    this.#scanned = 0;
    return length;
  }
}

/** A quote counts only here, at the start of a scalar: `{note: it's}` holds none. */
function stateStartedBy(byte: number | undefined): number {
  if (byte === DOUBLE_QUOTE) return DOUBLE_QUOTED;
  if (byte === COLON || isBlank(byte)) return BETWEEN;
  if (byte === SINGLE_QUOTE) return SINGLE_QUOTED;
  return byte === BANG || byte === AMPERSAND ? PROPERTY : PLAIN;
}
