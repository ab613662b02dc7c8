// The bytes of the state journal. docs/internals/state.md describes them, and every later version must read them.

import { createHash } from 'node:crypto';
import fs from 'node:fs';

const LATEST_FORMAT = 2;
const FORMAT_1_TABLES = [
  'records',
  'history',
  'meta',
  'files',
  'contents',
  'unsettled_files',
  'hosts',
  'users',
  'tokens',
];
const HEADER = /^sockctl-state (\d+) /;
const CHECKSUM_LENGTH = 16;
const NEWLINE = 0x0a;
const PIECE_BYTES = 256 * 1024;

/** One transaction: for each table, the keys to set. A null value removes its key. */
export type Writes = Record<string, [key: string, value: unknown][]>;

/**
 * The earliest format that can hold a transaction. Format 2 only adds to format 1, and a journal is marked with it
 * once it holds what a reader of format 1 would get wrong: another table, or a record or a file that is no scalar.
 */
export function formatFor(writes: Writes): number {
  const isLater = ([table, entries]: [string, Writes[string]]): boolean =>
    table === 'records' || table === 'contents'
      ? entries.some((entry) => typeof entry[1] === 'object' && entry[1] !== null)
      : !FORMAT_1_TABLES.includes(table) && entries.some(([, value]) => value !== null);
  return Object.entries(writes).some(isLater) ? 2 : 1;
}

const headerText = (format: number, syncedBytes: number): string =>
  `sockctl-state ${format} ${String(syncedBytes).padStart(16, '0')}`;

/** Always the same length, so that it can be rewritten in place. */
export function encodeHeader(format: number, syncedBytes: number): Buffer {
  const text = headerText(format, syncedBytes);
  return Buffer.from(`${text} ${checksum(text)}\n`);
}

export const HEADER_BYTES = `${headerText(1, 0)} \n`.length + CHECKSUM_LENGTH;

/** By entry and not by value, so that the text lives no longer than its transaction. */
const knownJson = new WeakMap<object, string>();

/** An entry whose value has been encoded already, and need not be again. */
export function encodedEntry(key: string, value: unknown, json: string): [string, unknown] {
  const entry: [string, unknown] = [key, value];
  knownJson.set(entry, `[${JSON.stringify(key)},${json}]`);
  return entry;
}

export function encodeLine(writes: Writes): Buffer {
  const tables = Object.entries(writes).map(([name, entries]) => {
    const json = entries.some((entry) => knownJson.has(entry))
      ? `[${entries.map((entry) => knownJson.get(entry) ?? JSON.stringify(entry))}]`
      : JSON.stringify(entries);
    return `${JSON.stringify(name)}:${json}`;
  });
  const line = Buffer.from(`${' '.repeat(CHECKSUM_LENGTH)} {${tables}}\n`);
  line.write(checksum(line.subarray(CHECKSUM_LENGTH + 1, -1)));
  return line;
}

/** Where a transaction is in the file. `end` is past its newline. */
export interface Line {
  start: number;
  end: number;
}

/** Reads an open journal in pieces, and holds no more of it than its longest line. Errors say what is damaged. */
export class JournalReader {
  readonly format: number;
  /** Where the last whole transaction that was read ends. */
  length = HEADER_BYTES;
  readonly #syncedBytes: number;
  #buffer = Buffer.allocUnsafe(PIECE_BYTES);

  constructor(private readonly fd: number) {
    const header = this.#buffer.toString('latin1', 0, fs.readSync(fd, this.#buffer, 0, HEADER_BYTES, 0));
    const version = Number(HEADER.exec(header)?.[1]);
    if (version > LATEST_FORMAT) {
      throw new Error(`it has format version ${version}, and this sockctl reads up to ${LATEST_FORMAT}`);
    }
    this.format = version;
    this.#syncedBytes = Number(header.split(' ')[2]);
    if (encodeHeader(version, this.#syncedBytes).toString('latin1') !== header) {
      throw new Error(`its first line is damaged${version ? ` (it names format version ${version})` : ''}`);
    }
  }

  /**
   * Hands on each whole transaction. What follows the last is a write that was cut short and so never acknowledged,
   * provided that it lies past the length in the header.
   */
  forEach(take: (writes: Writes, line: Line) => void): void {
    let number = 2;
    for (const bytes of this.#linesFrom(HEADER_BYTES)) {
      const writes = decodeLine(bytes);
      if (!writes) break;
      const start = this.length;
      this.length += bytes.length;
      take(writes, { start, end: this.length });
      number++;
    }
    if (this.length < this.#syncedBytes) throw new Error(`line ${number} is damaged or missing`);
  }

  readAgain({ start }: Line): Writes {
    const [bytes] = this.#linesFrom(start);
    const writes = bytes && decodeLine(bytes);
    if (!writes) throw new Error(`the line at byte ${start} changed while it was read`);
    return writes;
  }

  /** Each line has its newline, and is overwritten once the next is asked for. */
  *#linesFrom(position: number): Generator<Buffer> {
    for (let held = 0; ; ) {
      if (held + PIECE_BYTES > this.#buffer.length) {
        const larger = Buffer.allocUnsafe(2 * this.#buffer.length);
        this.#buffer.copy(larger, 0, 0, held);
        this.#buffer = larger;
      }
      const count = fs.readSync(this.fd, this.#buffer, held, PIECE_BYTES, position);
      if (count === 0) return;
      position += count;
      const bytes = this.#buffer.subarray(0, held + count);
      let start = 0;
      for (let end = bytes.indexOf(NEWLINE, held); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
        yield bytes.subarray(start, end + 1);
        start = end + 1;
      }
      if (start > 0) bytes.copyWithin(0, start);
      held = bytes.length - start;
    }
  }
}

function decodeLine(line: Buffer): Writes | undefined {
  const json = line.subarray(CHECKSUM_LENGTH + 1, -1);
  const isWhole = line.toString('latin1', 0, CHECKSUM_LENGTH + 1) === `${checksum(json)} `;
  return isWhole ? JSON.parse(json.toString()) : undefined;
}

function checksum(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('hex').slice(0, CHECKSUM_LENGTH);
}
