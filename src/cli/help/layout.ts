// Wraps help to a width.
import type { Span } from '../output/screen.js';

export type Row = [name: string, text: string];

const INDENT = '  ';
const NARROWEST_TEXT = 24;

export function paragraph(text: string, width: number, indent = ''): Span[][] {
  return wrap(text, width - indent.length).map((line) => [indent + line]);
}

/** Each name with its text beside it, or under it if there is too little room. A name is never wrapped. */
export function columns(rows: Row[], width: number): Span[][] {
  const start = INDENT.length + Math.max(...rows.map(([name]) => name.length)) + 2;
  return rows.flatMap(([name, text]): Span[][] => {
    const label: Span[] = [INDENT, [name, 'cyan']];
    if (text === '') return [label];
    if (width - start < NARROWEST_TEXT) return [label, ...paragraph(text, width, INDENT.repeat(4))];
    const [first = '', ...rest] = wrap(text, width - start);
    const gap = ' '.repeat(start - INDENT.length - name.length);
    return [[...label, gap, first], ...rest.map((line) => [' '.repeat(start) + line])];
  });
}

/** A word that is longer than the width has a line to itself. */
function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const joined = `${lines.at(-1)} ${word}`;
    if (lines.length > 0 && joined.length <= width) lines[lines.length - 1] = joined;
    else lines.push(word);
  }
  return lines;
}
