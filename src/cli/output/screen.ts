import { printable, printableLines } from '../../support/printable.js';

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };
const BAR_WIDTH = 24;
/** A longer cell, such as a whole list, would push the next column of every row off the screen. */
const WIDEST_COLUMN = 100;

export type Style = keyof typeof STYLES;
/** Text, perhaps with a style. Styles are kept apart from it so that all text can be made safe to show. */
export type Span = string | readonly [text: string, style: Style | undefined];

/** Standard output or error. A terminal gets colour, tables and no control characters; a pipe gets the text whole. */
export class Screen {
  /** How many lines `redraw` has on the screen. */
  #drawn = 0;

  constructor(private readonly name: 'stdout' | 'stderr' | undefined) {}

  get isTerminal(): boolean {
    return this.#stream?.isTTY ?? false;
  }

  get canRedraw(): boolean {
    return this.isTerminal && process.env.TERM !== 'dumb';
  }

  get size(): { columns: number; rows: number } {
    return { columns: this.#stream?.columns || 80, rows: this.#stream?.rows || 24 };
  }

  line(...spans: Span[]): void {
    this.lines([spans]);
  }

  lines(lines: Span[][]): void {
    if (lines.length > 0) this.#write(lines.map((spans) => `${this.#render(spans)}\n`).join(''));
  }

  /** Sentences that must not be missed, such as what a command lost or left undone. */
  warn(...sentences: string[]): void {
    this.lines(sentences.map((sentence) => [[sentence, 'yellow']]));
  }

  /** Text that already ends its lines. */
  text(text: string): void {
    this.#write(this.#render([text]));
  }

  /** Bytes as they are, which only a pipe should get. */
  bytes(bytes: Buffer): void {
    this.#write(bytes);
  }

  /** Aligned on a terminal, under its header. In a pipe, one line a row with a tab between cells. */
  table(header: string[], rows: Span[][]): void {
    const titles = header.map((title): Span => [title, 'bold']);
    if (this.isTerminal) this.lines(aligned(header.length > 0 ? [titles, ...rows] : rows));
    else this.lines(rows.map((row) => [row.map((cell) => oneLine(textOf(cell))).join('\t')]));
  }

  /** A table whose last cells are messages, which keep their line breaks on a terminal. */
  messageTable(header: string[], rows: Span[][]): void {
    this.table(header, this.isTerminal ? withLinesAsRows(rows) : rows);
  }

  /** Shows lines in place of those last drawn, until anything else is written. A pipe gets none. */
  redraw(lines: Span[][]): void {
    if (!this.canRedraw) return;
    const shown = lines.slice(0, this.size.rows - 1);
    const text = shown.map((spans) => `${this.#render(spans.map(flattened))}\n`).join('');
    // With wrapping off, a long line still takes one row.
    this.#write(`\x1b[?7l${text}\x1b[?7h`);
    this.#drawn = shown.length;
  }

  /** Takes the alternate screen, with no cursor and no wrapping. Returns what gives it back, as an exit also does. */
  enterFullScreen(): () => void {
    const restore = (): void => {
      process.off('exit', restore);
      this.#write('\x1b[?7h\x1b[?25h\x1b[?1049l');
    };
    process.on('exit', restore);
    this.#write('\x1b[?1049h\x1b[?25l\x1b[?7l');
    return restore;
  }

  /** Draws over the full screen, in one write. */
  fill(lines: Span[][]): void {
    this.#write(lines.map((spans, at) => `\x1b[${at + 1}H\x1b[K${this.#render(spans.map(flattened))}`).join(''));
  }

  /** @param amount from 0 to 1 */
  progress(amount: number, label: string): void {
    const share = Math.min(1, Math.max(0, amount || 0));
    const filled = Math.round(share * BAR_WIDTH);
    const percent = ` ${String(Math.round(share * 100)).padStart(3)}% `;
    this.redraw([[['█'.repeat(filled), 'green'], ['░'.repeat(BAR_WIDTH - filled), 'dim'], percent, label]]);
  }

  /** Leaves what was last drawn on the screen. */
  keep(): void {
    this.#drawn = 0;
  }

  clear(): void {
    if (this.canRedraw) this.#write('\x1b[H\x1b[2J');
  }

  /** Node sets a stream up when it is first asked for, which takes time that a quick command can spare. */
  get #stream(): NodeJS.WriteStream | undefined {
    return this.name && process[this.name];
  }

  #render(spans: Span[]): string {
    if (!this.isTerminal) return spans.map(textOf).join('');
    const hasColour = this.canRedraw && !process.env.NO_COLOR;
    const paint = (span: Span): string => {
      const text = printableLines(textOf(span));
      return typeof span !== 'string' && span[1] && hasColour ? `\x1b[${STYLES[span[1]]}m${text}\x1b[0m` : text;
    };
    return spans.map(paint).join('');
  }

  #write(text: string | Buffer): void {
    const stream = this.#stream;
    if (stream?.listenerCount('error') === 0) stream.on('error', exitOnWriteError);
    stream?.write(this.#drawn > 0 ? `\r\x1b[${this.#drawn}A\x1b[J${text}` : text);
    this.#drawn = 0;
  }
}

/** A reader that has seen enough is no error, but output that was lost on a full disk is. */
function exitOnWriteError(error: NodeJS.ErrnoException): void {
  if (error.code === 'EPIPE') process.exit();
  process.stderr.write(`sockctl: Cannot write the output: ${error.message}\n`, () => process.exit(2));
}

/** Pads the cells of each column to one width. */
export function aligned(rows: Span[][]): Span[][] {
  const cells = rows.map((row) => row.map(flattened));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [at, { length }] of row.map(textOf).entries()) {
      if (length <= WIDEST_COLUMN) widths[at] = Math.max(widths[at] ?? 0, length);
    }
  }
  const gap = (cell: Span, at: number): string => ' '.repeat(Math.max(0, (widths[at] ?? 0) - textOf(cell).length) + 2);
  return cells.map((row) => row.flatMap((cell, at) => (at < row.length - 1 ? [cell, gap(cell, at)] : [cell])));
}

/** Gives each further line of a row's last cell a row of its own, so that it stands indented under the first. */
function withLinesAsRows(rows: Span[][]): Span[][] {
  return rows.flatMap((row) => {
    const [before, last = ''] = [row.slice(0, -1), row.at(-1)];
    const lines = textOf(last).trimEnd().split(/\r?\n/);
    const style = typeof last === 'string' ? undefined : last[1];
    return lines.map((line, at): Span[] =>
      at === 0 ? [...before, [line, style]] : [...before.map(() => ''), [`  ${line}`, style]],
    );
  });
}

export function textOf(span: Span): string {
  return String(Array.isArray(span) ? span[0] : span);
}

function flattened(span: Span): Span {
  return [oneLine(textOf(span)), Array.isArray(span) ? span[1] : undefined];
}

export function oneLine(text: string): string {
  return printable(text).replaceAll('\t', '\\t');
}
