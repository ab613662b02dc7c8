// Finds the entries by which two lists, or two maps, differ.
import { isMap, isSame } from '../../support/values.js';

interface EntryChange {
  sign: '-' | '+';
  /** A map's key, or a list's index: in the old list for `-`, and in the new one for `+`. */
  key: string | number;
  value: unknown;
}

/** Undefined unless both are lists or both are maps. */
export function changedEntries(from: unknown, to: unknown): EntryChange[] | undefined {
  if (Array.isArray(from) && Array.isArray(to)) return changedItems(from, to);
  return isMap(from) && isMap(to) ? changedKeys(from, to) : undefined;
}

function changedKeys(from: Record<string, unknown>, to: Record<string, unknown>): EntryChange[] {
  return [...new Set([...Object.keys(from), ...Object.keys(to)])].flatMap((key) => {
    const was = Object.hasOwn(from, key);
    const is = Object.hasOwn(to, key);
    if (was && is && isSame(from[key], to[key])) return [];
    const removed: EntryChange[] = was ? [{ sign: '-', key, value: from[key] }] : [];
    return is ? [...removed, { sign: '+', key, value: to[key] }] : removed;
  });
}

/** An item that moved is removed at one place and added at another. */
function changedItems(from: unknown[], to: unknown[]): EntryChange[] {
  const changes: EntryChange[] = [];
  const textsOf = (items: unknown[]): string[] => items.map((item) => JSON.stringify(item));
  let old = 0;
  let next = 0;
  for (const kept of [...keptPairs(textsOf(from), textsOf(to)), { from: from.length, to: to.length }]) {
    for (; old < kept.from; old++) changes.push({ sign: '-', key: old, value: from[old] });
    for (; next < kept.to; next++) changes.push({ sign: '+', key: next, value: to[next] });
    [old, next] = [old + 1, next + 1];
  }
  return changes;
}

/** Where one item stands in both lists. */
interface Pair {
  from: number;
  to: number;
}

/** Pairs the ends that the lists share, and between them equal items in their order. No input makes it quadratic. */
function keptPairs(from: string[], to: string[]): Pair[] {
  const shortest = Math.min(from.length, to.length);
  let head = 0;
  let tail = 0;
  while (head < shortest && from[head] === to[head]) head++;
  while (head + tail < shortest && from.at(-1 - tail) === to.at(-1 - tail)) tail++;
  const places = new Map<string | undefined, number[]>();
  for (let at = from.length - tail - 1; at >= head; at--) {
    if (!places.has(from[at])) places.set(from[at], []);
    places.get(from[at])?.push(at);
  }
  const pairs = to.flatMap((text, at): Pair[] => {
    if (at < head) return [{ from: at, to: at }];
    const place = at >= to.length - tail ? at + from.length - to.length : places.get(text)?.pop();
    return place === undefined ? [] : [{ from: place, to: at }];
  });
  return longestIncreasing(pairs);
}

/** The longest subsequence in which `from` increases, by patience sorting. */
function longestIncreasing(pairs: Pair[]): Pair[] {
  const ends: Pair[] = [];
  const before = new Map<Pair, Pair | undefined>();
  for (const pair of pairs) {
    let low = 0;
    let high = ends.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((ends[middle] as Pair).from < pair.from) low = middle + 1;
      else high = middle;
    }
    before.set(pair, ends[low - 1]);
    ends[low] = pair;
  }
  const longest: Pair[] = [];
  for (let pair = ends.at(-1); pair; pair = before.get(pair)) longest.push(pair);
  return longest.reverse();
}
