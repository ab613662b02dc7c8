// The bytes of the state journal. docs/state.md describes them, and every later version must read them.
import { createHash } from 'node:crypto';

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

/** One transaction: for each table, the keys to set. A null value removes its key. */
export type Writes = Record<string, [key: string, value: unknown][]>;

/**
 * The earliest format that can hold a transaction. Format 2 only adds to format 1, and a journal is marked with it
 * once it holds what a reader of format 1 would get wrong: another table, or a record or a file that is no scalar.
 */
export function formatFor(writes: Writes): number {
  const isLater = ([table, entries]: [string, Writes[string]]): boolean =>
    table === 'records' || table === 'contents'
      ? entries.some(([, value]) => typeof value === 'object' && value !== null)
      : !FORMAT_1_TABLES.includes(table) && entries.some(([, value]) => value !== null);
  return Object.entries(writes).some(isLater) ? 2 : 1;
}

/** Always the same length, so that it can be rewritten in place. */
export function encodeHeader(format: number, syncedBytes: number): Buffer {
  const text = `sockctl-state ${format} ${String(syncedBytes).padStart(16, '0')}`;
  return Buffer.from(`${text} ${checksum(text)}\n`);
}

export const HEADER_BYTES = encodeHeader(1, 0).length;

export function encodeLine(writes: Writes): Buffer {
  const line = Buffer.from(`${' '.repeat(CHECKSUM_LENGTH)} ${JSON.stringify(writes)}\n`);
  line.write(checksum(line.subarray(CHECKSUM_LENGTH + 1, -1)));
  return line;
}

/**
 * Hands each transaction to `apply`, and returns the format and where the last whole one ends. What follows it is a
 * write that was cut short and so never acknowledged, provided that it lies past the length in the header.
 *
 * @throws an error that says what is damaged
 */
export function decodeJournal(bytes: Buffer, apply: (writes: Writes) => void): { format: number; length: number } {
  const header = bytes.toString('latin1', 0, HEADER_BYTES);
  const version = Number(HEADER.exec(header)?.[1]);
  if (version > LATEST_FORMAT) {
    throw new Error(`it has format version ${version}, and this sockctl reads up to ${LATEST_FORMAT}`);
  }
  const syncedBytes = Number(header.split(' ')[2]);
  if (encodeHeader(version, syncedBytes).toString('latin1') !== header) {
    throw new Error(`its first line is damaged${version ? ` (it names format version ${version})` : ''}`);
  }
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
  return { format: version, length: start };
}

function checksum(data: string | Buffer): string {
  return createHash('sha256').update(data).digest('hex').slice(0, CHECKSUM_LENGTH);
}
