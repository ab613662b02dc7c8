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
    const edits = distance(wanted, candidate.toLowerCase(), limit);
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
  return didYouMean(name, names) || didYouMeanPart(name, names) || didYouMeanEnd(name, names);
}

function didYouMeanEnd(name: string, names: readonly string[]): string {
  if (name.length > LONGEST_NAME) return '';
  const words = name.split('.').length;
  const byEnd = new Map<string, string>();
  for (const full of names) {
    let dot = full.length;
    for (let left = words; left > 0 && dot > 0; left--) dot = full.lastIndexOf('.', dot - 1);
    if (dot > 0) byEnd.set(full.slice(dot + 1), full);
  }
  const end = nearest(name, byEnd.keys());
  return end === undefined ? '' : ` Did you mean ${byEnd.get(end)}?`;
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

/** The three rows that `distance` works in, which are too many to make for each candidate. */
const ROWS = [0, 1, 2].map(() => new Uint8Array(2 * LONGEST_NAME + 16)) as [Uint8Array, Uint8Array, Uint8Array];

/** Counts insertions, deletions, replacements and swaps of neighbours, and stops once they must be over `limit`. */
function distance(a: string, b: string, limit: number): number {
  const over = limit + 1;
  if (Math.abs(a.length - b.length) > limit) return over;
  let shared = 0;
  while (shared < a.length && a[shared] === b[shared]) shared++;
  let [older, above, row] = ROWS;
  for (let j = shared; j <= Math.min(b.length, shared + over); j++) above[j] = j - shared;
  for (let i = shared + 1; i <= a.length; i++) {
    // Only the cells within `limit` of the diagonal can stay within it.
    const first = Math.max(shared + 1, i - limit);
    const last = Math.min(b.length, i + limit);
    let least = Math.min(i - shared, over);
    row[first - 1] = least;
    for (let j = first; j <= last; j++) {
      const replace = (above[j - 1] as number) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const isSwap = i > shared + 1 && j > shared + 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swap = isSwap ? (older[j - 2] as number) + 1 : over;
      row[j] = Math.min((above[j] as number) + 1, (row[j - 1] as number) + 1, replace, swap, over);
      least = Math.min(least, row[j] as number);
    }
    if (least > limit) return over;
    row[last + 1] = over;
    [older, above, row] = [above, row, older];
  }
  return above[b.length] as number;
}
