/** Words are cut up in both usual ways. */
const WORDS = [/[^\s"'`]{4,}/g, /[\p{L}\p{N}_+/-]{4,}/gu];
/** So many characters in a row are no accident. */
const RUN = 8;

/**
 * The pieces of a text that come from `secret`, less those that `open` has too. A program that complains of a file
 * quotes a line of it, a word, or as much as fits in its message.
 */
export function quotesOf(text: string, secret: string, open: string): string[] {
  const [secretLines, openLines] = [linesOf(secret), linesOf(open)];
  for (const line of openLines) secretLines.delete(line);
  const quotes = [...secretLines].filter((line) => text.includes(line));
  const onlySecret = (piecesOf: (line: string) => string[]): Set<string> => {
    const inText = new Set(text.split('\n').flatMap(piecesOf));
    const found = new Set([...secretLines].flatMap((line) => piecesOf(line).filter((piece) => inText.has(piece))));
    for (const line of found.size > 0 ? openLines : []) for (const piece of piecesOf(line)) found.delete(piece);
    return found;
  };
  const words = onlySecret((line) => WORDS.flatMap((word) => line.match(word) ?? []));
  const runs = onlySecret(runsOf);
  for (let start = 0; start < text.length; start++) {
    let last = start;
    while (runs.has(text.slice(last, last + RUN))) last++;
    if (last > start) quotes.push(text.slice(start, last - 1 + RUN));
    start = last;
  }
  return [...quotes, ...words];
}

function linesOf(text: string): Set<string> {
  return new Set(text.split('\n').map((line) => line.trim()));
}

function runsOf(line: string): string[] {
  return Array.from({ length: line.length - RUN + 1 }, (_, at) => line.slice(at, at + RUN));
}
