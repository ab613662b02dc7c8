import { aligned, type Screen, type Span } from './screen.js';

/** Rows of a name and what follows it: aligned on a terminal, and a space apart in a pipe. */
export function printNamed(out: Screen, rows: [name: string, ...rest: Span[]][]): void {
  const styled = rows.map(([name, ...rest]): Span[] => [[name, 'cyan'], ...rest]);
  const spaced = (row: Span[]): Span[] => row.flatMap((cell, at) => (at > 0 ? [' ', cell] : [cell]));
  out.lines(out.isTerminal ? aligned(styled) : styled.map(spaced));
}
