// Control characters but the tab, and the marks that reorder or break a line on screen.
const UNPRINTABLE = /(?!\t)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Spells out whatever a terminal would act on, in escapes that JSON and YAML both read. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (mark) => (mark === '\n' ? '\\n' : unicodeEscape(mark)));
}

/** The same for text of several lines, which keeps its line breaks. */
export function printableLines(text: string): string {
  return text.split(/\r?\n/).map(printable).join('\n');
}

export function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** One word of a command that we print for someone to paste into a shell. */
export function shellWord(word: string): string {
  return /^[\w./:@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
