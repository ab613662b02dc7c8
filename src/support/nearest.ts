const LONGEST_NAME = 200;
const MOST_SUGGESTED = 3;
/** A letter or two would be part of too many names. */
const SHORTEST_PART = 3;

/** The candidate that `word` most likely misspells, if any is close. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > LONGEST_NAME) return undefined;
  const wanted = word.toLowerCase();
  let best: string | undefined;
  let limit = Math.min(4, Math.max(1, Math.ceil(word.length / 3)));
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - word.length) > limit) continue;
    const edits = distance(wanted, candidate.toLowerCase());
    if (edits > limit) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best;
}

/** A sentence to append to a message, or nothing when no candidate is close. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const match = nearest(word, candidates);
  return match === undefined ? '' : ` Did you mean ${match}?`;
}

/** The same for dotted names, of which `name` may be only the last words, or any other part. */
export function didYouMeanDotted(name: string, names: readonly string[]): string {
  const words = name.split('.').length;
  const byEnd = new Map(names.map((full) => [full.split('.').slice(-words).join('.'), full]));
  const end = nearest(name, byEnd.keys());
  const misspelt = end === undefined ? '' : ` Did you mean ${byEnd.get(end)}?`;
  return didYouMean(name, names) || didYouMeanPart(name, names) || misspelt;
}

/** Suggests the names that end in these words, or else the shortest that contain them. */
function didYouMeanPart(part: string, names: readonly string[]): string {
  if (part.length < SHORTEST_PART) return '';
  const wanted = part.toLowerCase();
  const containing = names.filter((name) => name.toLowerCase().includes(wanted));
  const ending = containing.filter((name) => name.toLowerCase().endsWith(`.${wanted}`));
  const matches = (ending.length > 0 ? ending : containing).sort((a, b) => a.length - b.length);
  const shown = matches.slice(0, MOST_SUGGESTED);
  const last = matches.length > shown.length ? `one of ${matches.length - shown.length} more` : shown.pop();
  return last === undefined ? '' : ` Did you mean ${shown.length > 0 ? `${shown.join(', ')} or ` : ''}${last}?`;
}

/** Counts insertions, deletions, replacements and swaps of neighbours. */
function distance(left: string, right: string): number {
  let shared = 0;
  while (shared < left.length && left[shared] === right[shared]) shared++;
  const [a, b] = [left.slice(shared), right.slice(shared)];
  let older: number[] = [];
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  const cell = (row: number[], column: number): number => row[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const replace = cell(above, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap = j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? cell(older, j - 2) + 1 : replace;
      row.push(Math.min(cell(above, j) + 1, cell(row, j - 1) + 1, replace, swap));
    }
    [older, above] = [above, row];
  }
  return cell(above, b.length);
}
