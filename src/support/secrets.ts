/** What stands for a secret wherever one would be shown. */
export const MASK = '********';

/** Masking anything shorter would garble a text, and give the secret away by where the masks fall. */
const SHORTEST_SECRET = 3;
/** A shorter line of a secret, such as a brace, is likely to stand in other texts too. */
const SHORTEST_LINE = 8;

/**
 * Masks each secret in a text, as it is and in its usual encodings. All are looked for in the text as it was given,
 * since a mask put in for one could break up another that overlaps it. So mask a text once, with all that is known.
 */
export function maskSecrets(text: string, secrets: Iterable<unknown>): string {
  const spans: [start: number, end: number][] = [];
  for (const secret of new Set([...secrets].flatMap(textsIn))) {
    // Every text of a request's params comes through here, and most are too short to hold any form.
    if (secret.length < SHORTEST_SECRET || (secret.length > text.length && !secret.includes('\n'))) continue;
    for (const form of formsOf(secret)) {
      for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + form.length))
        spans.push([at, at + form.length]);
    }
  }
  let masked = '';
  let done = 0;
  for (const [start, end] of spans.sort(([a], [b]) => a - b)) {
    if (start >= done) masked += text.slice(done, start) + MASK;
    done = Math.max(done, end);
  }
  return masked + text.slice(done);
}

/** The latest few of something, since what was secret stays so once it is replaced. */
export class Latest<T> {
  #items: T[] = [];

  constructor(
    private readonly most: number,
    private readonly isSame: (one: T, other: T) => boolean,
  ) {}

  get all(): readonly T[] {
    return this.#items;
  }

  add(item: T): void {
    this.#items = [item, ...this.#items.filter((known) => !this.isSame(known, item))].slice(0, this.most);
  }
}

function formsOf(secret: string): Set<string> {
  const bytes = Buffer.from(secret);
  const lines = secret.split('\n').map((line) => line.trim());
  return new Set([
    secret,
    JSON.stringify(secret).slice(1, -1),
    // By way of the bytes, since half of a surrogate pair would throw.
    encodeURIComponent(bytes.toString()),
    ...(['base64', 'base64url', 'hex'] as const).map((encoding) => bytes.toString(encoding)),
    ...lines.filter((line) => line.length >= SHORTEST_LINE),
  ]);
}

function textsIn(secret: unknown): string[] {
  return typeof secret === 'object' && secret !== null ? Object.values(secret).flatMap(textsIn) : [String(secret)];
}
