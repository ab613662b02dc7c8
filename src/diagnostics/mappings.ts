// Node's SourceMap takes some 200 bytes for each segment, which comes to 100 MB for a bundle, and accepts any text.
import type { Debugger } from 'node:inspector';

const DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
/** Segments are kept in blocks of this many columns: a place's own block, and the one before it. */
const BLOCK = 64;
const LONGEST_RESULT = 2 ** 20;

/**
 * The mappings with only the segments near these places.
 *
 * @throws if any segment is broken
 */
export function narrowMappings(mappings: string, places: Debugger.Location[]): string {
  const wanted = new Map<number, Set<number>>();
  for (const { lineNumber, columnNumber = 0 } of places) {
    const block = Math.floor(columnNumber / BLOCK);
    wanted.set(lineNumber, (wanted.get(lineNumber) ?? new Set<number>()).add(block).add(block - 1));
  }
  // Each number of a segment counts from the last segment's, so `skipped` adds up those since the last one kept.
  const skipped = [0, 0, 0, 0, 0];
  let [result, line, keptLine, column, field, value, shift] = ['', 0, 0, 0, 0, 0, 0];
  for (let at = 0; at <= mappings.length; at++) {
    const character = mappings[at] ?? ';';
    if (character !== ',' && character !== ';') {
      const digit = DIGITS.indexOf(character);
      if (digit < 0 || field > 4 || shift > 25) throw new Error('The map is broken.');
      value += (digit & 31) << shift;
      shift += 5;
      if (digit & 32) continue;
      const delta = value & 1 ? -(value >> 1) : value >> 1;
      if (field === 0) column += delta;
      skipped[field] = (skipped[field] as number) + delta;
      field++;
      value = shift = 0;
      continue;
    }
    if (shift > 0 || field === 2 || field === 3 || result.length > LONGEST_RESULT)
      throw new Error('The map is broken.');
    if (field > 0 && wanted.get(line)?.has(Math.floor(column / BLOCK))) {
      result += (';'.repeat(line - keptLine) || (result && ',')) + skipped.slice(0, field).map(encode).join('');
      skipped.fill(0, 0, field);
      keptLine = line;
    }
    field = 0;
    if (character === ';') {
      line++;
      column = skipped[0] = 0;
    }
  }
  // Node reads past the end of a last segment that no separator follows.
  return `${result};`;
}

function encode(number: number): string {
  let text = '';
  let rest = Math.abs(number) * 2 + Number(number < 0);
  for (; rest > 31; rest >>>= 5) text += DIGITS[32 + (rest & 31)];
  return text + DIGITS[rest];
}
