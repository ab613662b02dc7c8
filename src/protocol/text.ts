import { isUtf8 } from 'node:buffer';
import { type Limits, nameLimit } from './limits.js';

/** Both count from 1. */
export interface Place {
  line: number;
  column: number;
}

/** Text that cannot be read. The reason never quotes a value, which could be a secret. */
export class TextError extends Error {
  constructor(
    readonly reason: string,
    readonly place?: Place,
    /** The text may be sound, but it is past a limit. */
    readonly overLimit = false,
  ) {
    super(place ? `${reason} at line ${place.line}, column ${place.column}.` : `${reason}.`);
  }

  /** The message in the `file:line:column` form that editors follow. */
  inFile(file: string): string {
    return `${locate(file, this.place)}: ${this.reason}.`;
  }
}

export function locate(file: string, place?: Place): string {
  return place ? `${file}:${place.line}:${place.column}` : file;
}

export type TextLimits = Pick<Limits, 'maxDepth' | 'maxValues'>;

export function tooDeep(limits: TextLimits): TextError {
  return new TextError(`The text is nested deeper than ${nameLimit(limits, 'maxDepth')}`, undefined, true);
}

export function tooManyValues(limits: TextLimits): TextError {
  const reason = `The text holds more values than ${nameLimit(limits, 'maxValues')}, counting what aliases repeat`;
  return new TextError(reason, undefined, true);
}

export function placeAt(text: string, offset: number): Place {
  let line = 1;
  let lineStart = 0;
  const lineEnd = text.includes('\n') ? '\n' : '\r';
  for (let at = text.indexOf(lineEnd); at >= 0 && at < offset; at = text.indexOf(lineEnd, lineStart)) {
    line++;
    lineStart = at + 1;
  }
  return { line, column: offset - lineStart + 1 };
}

/** Decodes UTF-8, and throws where a decoder would put U+FFFD. */
export function decodeUtf8(bytes: Buffer, start = 0, end = bytes.length): string {
  const text = bytes.toString('utf8', start, end);
  if (!text.includes('\ufffd') || isUtf8(bytes.subarray(start, end))) return text;
  const again = Buffer.from(text);
  let validBytes = 0;
  while (validBytes < end - start && again[validBytes] === bytes[start + validBytes]) validBytes++;
  const before = bytes.toString('utf8', start, start + validBytes).replace(/\ufffd$/, '');
  throw new TextError('The text must be UTF-8, but has a byte that is not', placeAt(before, before.length));
}

/** Decodes a file as an editor saved it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeFile(bytes: Buffer): string {
  const head = bytes.toString('hex', 0, 4);
  if (/^(fffe0000|0000|..000000)/.test(head)) throw new TextError('The file is UTF-32 or not text: save it as UTF-8');
  const encoding = utf16Of(bytes);
  if (!encoding) return decodeUtf8(bytes).replace(/^\ufeff+/, '');
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new TextError('The file starts as UTF-16 but is damaged: save it as UTF-8');
  }
}

/** Encodes text as the file `original` was encoded, byte-order mark and all. */
export function encodeLike(original: Buffer, text: string): Buffer {
  const encoding = utf16Of(original);
  const mark = /^(efbbbf|fffe|feff)/.test(original.toString('hex', 0, 3)) ? '\ufeff' : '';
  const bytes = Buffer.from(mark + text, encoding ? 'utf16le' : 'utf8');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

function utf16Of(bytes: Buffer): 'utf-16le' | 'utf-16be' | undefined {
  const head = bytes.toString('hex', 0, 2);
  return /^(fffe|..00)/.test(head) ? 'utf-16le' : /^(feff|00)/.test(head) ? 'utf-16be' : undefined;
}
