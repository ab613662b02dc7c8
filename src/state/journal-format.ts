// The bytes of the state journal. docs/state.md describes them, and every later version must read them.
import { createHash } from 'node:crypto';

const FORMAT_VERSION = 1;
const HEADER = /^sockctl-state (\d+) /;
const CHECKSUM_LENGTH = 16;
const NEWLINE = 0x0a;

/** One transaction: for each table, the keys to set. A null value removes its key. */
export type Writes = Record<string, [key: string, value: unknown][]>;

/** Always the same length, so that it can be rewritten in place. */
export function encodeHeader(syncedBytes: number): Buffer {
  const text = `sockctl-state ${FORMAT_VERSION} ${String(syncedBytes).padStart(16, '0')}`;
  return Buffer.from(`${text} ${checksum(text)}\n`);
}

export const HEADER_BYTES = encodeHeader(0).length;

export function encodeLine(writes: Writes): Buffer {
  const line = Buffer.from(`${' '.repeat(CHECKSUM_LENGTH)} ${JSON.stringify(writes)}\n`);
  line.write(checksum(line.subarray(CHECKSUM_LENGTH + 1, -1)));
  return line;
}

/**
 * Hands each transaction to `apply`, and returns where the last whole one ends. What follows it is a
 * write that was cut short and so never acknowledged, provided that it lies past the length in the header.
 *
 * @throws an error that says what is damaged
 */
export function decodeJournal(bytes: Buffer, apply: (writes: Writes) => void): number {
  const header = bytes.toString('latin1', 0, HEADER_BYTES);
  const version = Number(HEADER.exec(header)?.[1]);
  if (version > FORMAT_VERSION) {
    throw new Error(`it has format version ${version}, and this sockctl reads up to ${FORMAT_VERSION}`);
  }
  const syncedBytes = Number(header.split(' ')[2]);
  if (encodeHeader(syncedBytes).toString('latin1') !== header) throw new Error('its first line is damaged');
  let start = HEADER_BYTES;
  let line = 2;
  for (let end = bytes.indexOf(NEWLINE, start); end >= 0; end = bytes.indexOf(NEWLINE, start)) {
    const json = bytes.subarray(start + CHECKSUM_LENGTH + 1, end);
    if (bytes.toString('latin1', start, start + CHECKSUM_LENGTH + 1) !== `${checksum(json)} `) break;
    apply(JSON.parse(json.toString()));
    start = end + 1;
    line++;
  }
  if (start < syncedBytes) throw new Error(`line ${line} is damaged or missing`);
  return start;
}

function checksum(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('hex').slice(0, CHECKSUM_LENGTH);
}
