import { spark } from '../output/format.js';
import { oneLine, type Span } from '../output/screen.js';

const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}\u3000-\u303f\uff01-\uff60]/u;

/** A column's width, which is negative if it is aligned to the right. */
export type Width = number;

/** One line, in which each cell is made safe to show, and then cut or padded to its width. */
export function row(widths: Width[], cells: Span[]): Span[] {
  return cells.flatMap((cell, at): Span[] => {
    const [whole, style] = typeof cell === 'string' ? [cell, undefined] : cell;
    const width = widths[at] ?? 0;
    const text = cut(oneLine(whole), Math.abs(width));
    const room = ' '.repeat(Math.max(0, Math.abs(width) - widthOf(text)));
    const isLast = at === cells.length - 1;
    return [at > 0 ? '  ' : '', width < 0 ? room : '', [text, style], width < 0 || isLast ? '' : room];
  });
}

export function widthOf(text: string): number {
  return [...text].reduce((sum, mark) => sum + (WIDE.test(mark) ? 2 : /\p{Mn}/u.test(mark) ? 0 : 1), 0);
}

function cut(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let kept = '';
  let used = 0;
  for (const mark of text) {
    used += widthOf(mark);
    if (used >= width) break;
    kept += mark;
  }
  return `${kept}…`;
}

/** @param least the lowest value that a full bar may stand for, so that noise stays flat */
export function sparkline(points: number[], width: number, least: number): string {
  const shown = width > 0 ? points.slice(-width) : [];
  const highest = Math.max(least, ...shown);
  return shown.map((point) => spark(point / highest)).join('');
}

export function amount(value: number): string {
  if (Math.abs(value) < 10_000) return String(Number(value.toFixed(value < 100 ? 1 : 0)));
  const power = Math.min(5, Math.floor(Math.log10(Math.abs(value)) / 3));
  return Number.isFinite(value) ? `${(value / 1000 ** power).toFixed(1)}${' kMGTP'[power]}` : '-';
}

export function bytes(count: number): string {
  return count < 2 ** 30 ? `${Math.round(count / 2 ** 20)} MiB` : `${(count / 2 ** 30).toFixed(1)} GiB`;
}

export function age(seconds: number): string {
  const units = [
    [86_400, 'd'],
    [3600, 'h'],
    [60, 'm'],
  ] as const;
  const [size, unit] = units.find(([least]) => seconds >= least) ?? [1, 's'];
  return `${Math.max(0, Math.floor(seconds / size))}${unit}`;
}
