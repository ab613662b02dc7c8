import { lazy } from '../../support/lazy.js';
import { type Content, isSameContent, isText, linkIn } from '../commit/contents.js';
import type { FileComparison } from '../commit/report.js';
import type { Files } from './files.js';

// Diffs are made on the service's own thread and read by a person, so all the files of one reply share these.
const TIME_MS = 250;
const MOST_LINES = 2000;
const LONGEST_LINE = 1000;
const LARGEST_FILE = 4 * 1024 * 1024;

/** How one managed file changes. */
export interface FileDiff {
  name: string;
  path: string;
  /** The hunks of a unified diff, without its header. */
  diff: string;
  /** What the hunks do not show, and why. */
  note?: string | undefined;
}

export function diffFiles(
  comparisons: FileComparison[],
  files: Pick<Files, 'find'>,
  scrub: (text: string) => string,
): FileDiff[] {
  const end = performance.now() + TIME_MS;
  let room = MOST_LINES;
  return comparisons.map(({ name, contents, note }) => {
    const file = files.find(name);
    const hunks =
      contents && !(file?.isSecret && !note)
        ? hunksOf(...contents, scrub, end)
        : 'It is secret or holds a secret, so its lines are not shown.';
    const lines = typeof hunks === 'string' ? [] : hunks;
    const shown = lines
      .slice(0, room)
      .map((line) => (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line));
    room -= shown.length;
    const notes = [
      typeof hunks === 'string' && hunks,
      shown.length < lines.length && `The diff is cut short: ${lines.length - shown.length} more lines are not shown.`,
      shown.some((line, at) => line !== lines[at]) && 'Long lines are cut short.',
      note,
    ];
    const diff = shown.map((line) => `${line}\n`).join('');
    return { name, path: file?.path ?? name, diff, note: notes.filter(Boolean).join(' ') || undefined };
  });
}

/** The lines of a unified diff, or a sentence that says why there are none. */
function hunksOf(from: Content, to: Content, scrub: (text: string) => string, end: number): string[] | string {
  if (isSameContent(from, to)) return [];
  const [before, after] = [from, to].map((content) =>
    linkIn(content) ? `a link to ${JSON.stringify(linkIn(content))}` : content ? `${content.length} bytes` : 'no file',
  );
  const sizes = `from ${before} to ${after}`;
  if (linkIn(from) || linkIn(to)) return `It goes ${sizes}.`;
  if ([from, to].some((content) => content && !isText(content))) return `It is binary, and goes ${sizes}.`;
  const cutShort = `The diff is cut short, since it would take too long. The file goes ${sizes}.`;
  const timeout = end - performance.now();
  if (timeout <= 0 || [from, to].some((content) => content && content.length > LARGEST_FILE)) return cutShort;
  const [old = '', next = ''] = [from, to].map((content) => scrub(content?.toString() ?? ''));
  if (old === next) return old ? 'Only a secret in it changes.' : `It goes ${sizes}.`;
  const patch = lazy.diff().structuredPatch('', '', old, next, '', '', { context: 3, timeout });
  const range = (start: number, count: number): string => `${count === 0 ? start - 1 : start},${count}`;
  const hunks = patch?.hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
    `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@`,
    ...lines,
  ]);
  return hunks ?? cutShort;
}
