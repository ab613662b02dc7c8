// A JSON Schema's pattern has no flags, so what a flag means must be spelled out.

let casedLetters: string[] | undefined;

/** Rewrites what matches one character, to take with no flag what it would take with the i flag. */
export function inEitherCase(atom: string, isUnicode: boolean): string {
  casedLetters ??= findCasedLetters();
  // Only with the u flag does k match the Kelvin sign, so it is added only where the atom cannot be read without.
  const needsUnicode = isUnicode || /\\[pPu]\{|[\u{10000}-\u{10ffff}]/u.test(atom);
  const exact = new RegExp(atom, 'u');
  const caseless = new RegExp(atom, needsUnicode ? 'iu' : 'i');
  const changed = casedLetters.filter((letter) => exact.test(letter) !== caseless.test(letter));
  const gained = changed.filter((letter) => caseless.test(letter)).join('');
  const lost = changed.filter((letter) => exact.test(letter)).join('');
  if (changed.length === 0) return atom;
  if (/^\p{L}$/u.test(atom)) return `[${atom}${gained}]`;
  return `(?:${lost && `(?![${lost}])`}${atom}${gained && `|[${gained}]`})`;
}

function findCasedLetters(): string[] {
  const letters: string[] = [];
  // No character past the first two planes has a case.
  for (let code = 0; code < 0x20000; code++) {
    const letter = String.fromCodePoint(code);
    if (/\p{Changes_When_Casemapped}/u.test(letter)) letters.push(letter);
  }
  return letters;
}
