// What chats, web pages and word processors put into a file, which looks like YAML and is not.
import { placeAt } from './text.js';

interface Lookalike {
  /** Global, and never matches a line break. */
  pattern: RegExp;
  /** What was meant, of the same length, so that offsets hold. */
  meant: (found: string) => string;
  cause: (found: string) => string;
}

const spaces = (found: string): string => ' '.repeat(found.length);
const comment = (found: string): string => '#'.repeat(found.length);
const code = (found: string): string => `U+${found.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;

const LOOKALIKES: readonly Lookalike[] = [
  {
    pattern: /^ {0,8}(?:```|~~~)[`~\w ]*$/gm,
    meant: comment,
    cause: () => 'a Markdown code fence: remove it, and the one that pairs with it',
  },
  {
    pattern: /^(?:<{7}|>{7}|\|{7}|={7})(?: .*)?$/gm,
    meant: comment,
    cause: () => 'the marker of a merge conflict: finish the merge',
  },
  {
    pattern: /[\u00a0\u2007\u202f]/g,
    meant: spaces,
    cause: (found) => `a no-break space (${code(found)}): type a plain space in its place`,
  },
  {
    pattern: /[\u1680\u2000-\u2006\u2008-\u200a\u205f\u3000]/g,
    meant: spaces,
    cause: (found) => `a typographic space (${code(found)}): type a plain space in its place`,
  },
  {
    pattern: /[\u00ad\u200b-\u200f\u2028-\u202e\u2060\ufeff]|[^\P{Cc}\t\r\n]/gu,
    meant: spaces,
    cause: (found) => `an invisible character (${code(found)}): delete it`,
  },
  {
    // One within a word is an apostrophe.
    pattern: /[“”„]|(?<!\p{L})[‘’]|[‘’](?!\p{L})/gu,
    meant: (found) => (/[\u2018\u2019]/.test(found) ? "'" : '"'),
    cause: () => 'curly quotes: type straight ones in their place',
  },
  {
    pattern: /(?<!\S)[\u2010-\u2015\u2022\u2212]/g,
    meant: () => '-',
    cause: (found) => `a typographic dash or bullet (${code(found)}): type - in its place`,
  },
  { pattern: /\uff1a/g, meant: () => ':', cause: () => 'a full-width colon (U+FF1A): type : and a space in its place' },
  { pattern: /^ *\t[\t ]*/gm, meant: spaces, cause: () => 'a tab in its indent: indent with plain spaces' },
];

export interface LookalikeMatch {
  offset: number;
  kind: Lookalike;
  found: string;
}

/** Those between two offsets, in the order of the text. Comments may hold anything. */
export function lookalikesIn(text: string, start = 0, end = text.length): LookalikeMatch[] {
  const bare = text.slice(start, end).replace(/(?<=^|[ \t])#.*/gm, comment);
  return LOOKALIKES.flatMap((kind) =>
    [...bare.matchAll(kind.pattern)].map(({ index, 0: found }) => ({ offset: start + index, kind, found })),
  ).sort((a, b) => a.offset - b.offset);
}

/** A sentence without its full stop. */
export function nameLookalike(text: string, { offset, kind, found }: LookalikeMatch): string {
  return `Line ${placeAt(text, offset).line} has ${kind.cause(found)}`;
}

/** The text as it would be if these had been typed as they were meant. */
export function asMeant(text: string, matches: readonly LookalikeMatch[]): string {
  const units = text.split('');
  for (const { offset, kind, found } of matches) {
    const meant = kind.meant(found);
    for (let at = 0; at < meant.length; at++) units[offset + at] = meant.charAt(at);
  }
  return units.join('');
}
