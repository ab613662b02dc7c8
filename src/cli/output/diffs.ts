// Prints what changed: records and their entries as a line before and a line after, and files as the server's hunks.
import type { Result } from '../../methods.js';
import { writeScalar } from '../../protocol/yaml-writer.js';
import { printable } from '../../support/printable.js';
import { changedEntries } from './entry-diff.js';
import type { Screen, Span, Style } from './screen.js';

export type Change = Difference['changes'][number];

export type FileDiff = Result<'admin_config_drift'>['files'][number];

export type Difference = Pick<Result<'admin_config_apply'>, 'changes' | 'files'>;

const STYLES: Record<string, Style> = { '-': 'red', '+': 'green', '@': 'cyan', '\\': 'dim' };

/** For standard output. In a pipe each line of a file carries the file's name, which scripts search for. */
export function printDifference(out: Screen, difference: Difference, sides?: string[]): void {
  if (out.isTerminal) printUnified(out, difference, sides);
  else out.lines([...changeLines(difference), ...(difference.files ?? []).flatMap(labelledLines)]);
}

/** @param sides what the headers call the old and the new content */
export function printUnified(screen: Screen, difference: Difference, sides = ['before', 'after']): void {
  const fileLines = (file: FileDiff): Span[][] => {
    const path = printable(file.path);
    const note: Span[][] = file.note ? [[[`${file.name} (${path}): ${file.note}`, 'yellow']]] : [];
    if (!file.diff) return note;
    const headers = [`--- ${path}\t${sides[0]}`, `+++ ${path}\t${sides[1]}`].map((line): Span[] => [[line, 'bold']]);
    return [...note, ...headers, ...linesOf(file).map((line): Span[] => [[line, STYLES[line.charAt(0)]]])];
  };
  screen.lines([...changeLines(difference), ...(difference.files ?? []).flatMap(fileLines)]);
}

export function shortValue(value: unknown): string {
  return typeof value === 'string' && /^sha256:[\da-f]{64}$/.test(value) ? value.slice(0, 19) : writeScalar(value);
}

function changeLines({ changes, files = [] }: Difference): Span[][] {
  const shownAsFiles = new Set(files.filter(({ diff, note }) => diff || note).map(({ name }) => `file:${name}`));
  return changes
    .filter(({ name }) => !shownAsFiles.has(name))
    .flatMap(recordLines)
    .map((line) => [[line, STYLES[line.charAt(0)]]]);
}

function recordLines({ name, from, to }: Change): string[] {
  const entries = changedEntries(from, to);
  if (!entries?.length) return [`- ${name}: ${shortValue(from)}`, `+ ${name}: ${shortValue(to)}`];
  return entries.map(({ sign, key, value }) => `${sign} ${name}[${JSON.stringify(key)}]: ${writeScalar(value)}`);
}

function labelledLines(file: FileDiff): Span[][] {
  const label = `file:${file.name}:`;
  const lines = linesOf(file).map((line) => {
    if (line.startsWith('@')) return line;
    return `${line.charAt(0)} ${label} ${line.slice(line.startsWith('\\') ? 2 : 1)}`;
  });
  return [...(file.note ? [`# ${label} ${file.note}`] : []), ...lines].map((line) => [line]);
}

function linesOf({ diff }: FileDiff): string[] {
  return diff.split('\n').filter(Boolean);
}
