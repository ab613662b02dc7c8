// How a string must be written depends on where it stands, which is known only once the whole file is rendered.
// So `quote` leaves a placeholder, and a last pass writes the strings.
import { randomUUID } from 'node:crypto';
import type { Token } from 'liquidjs';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { lazy } from '../../support/lazy.js';
import type { Language } from '../options.js';
import { type Position, SYNTAXES, Unquotable } from './languages.js';
import { placeOf } from './safety.js';
import { splitTaint, type Taint, TaintedText } from './taint.js';

/** Stands at both ends of a placeholder. No caller can know it. */
const MARK = randomUUID();

interface Quote extends Taint {
  /** Undefined if it held a placeholder itself. */
  text: string | undefined;
  context: string | undefined;
  place: string;
}

/** @param sourceOf names the record of a value that carries no taint, such as a choice of an enum */
export function quoteFilter(language: Language, sourceOf: (value: unknown) => string) {
  return function (this: { token: Token }, input: unknown, context?: string): TaintedText {
    const { contexts = [] } = SYNTAXES[language];
    if (context !== undefined && !contexts.includes(context))
      throw new Error(`for ${language}, quote takes ${contexts.map((one) => `"${one}" or `).join('')}no argument`);
    const { value, taint: found } = splitTaint(input);
    const taint: Taint = { source: found?.source ?? sourceOf(value), level: 'quoted', isSecret: found?.isSecret };
    const text = String(lazy.liquid().toValue(value) ?? '');
    const quote: Quote = { text: text.includes(MARK) ? undefined : text, context, place: placeOf(this), ...taint };
    return new TaintedText(`${MARK}${JSON.stringify(quote)}${MARK}`, taint);
  };
}

/**
 * @param secrets gains each secret, as it is and as it is written
 * @throws ExecutionError if the program would not read a string back unchanged
 */
export function writeQuotes(rendered: string, language: Language, file: string, secrets: string[] = []): string {
  const parts = rendered.split(MARK);
  if (parts.length === 1) return rendered;
  const outline = parts.map((part, index) => (index % 2 ? '\0' : part.replaceAll('\0', '?'))).join('');
  const hasSections = /^\s*\[[\w -]+\]\s*$/m.test(outline);
  const enclosing = new Map<number, 'comment' | 'other'>();
  for (const { 0: token, index, groups } of outline.matchAll(SYNTAXES[language].tokens))
    for (const quote of token === '\0' ? [] : token.matchAll(/\0/g))
      enclosing.set(index + quote.index, groups?.comment ? 'comment' : 'other');

  const quotes = [...outline.matchAll(/(?:\\\r?\n|[^\n])+/g)].flatMap(({ 0: line, index: start }) =>
    [...line.matchAll(/\0/g)].map(({ index }) => ({ line, index, token: enclosing.get(start + index) })),
  );
  for (const [count, { line, index, token }] of quotes.entries()) {
    const { text, context, place, source, isSecret }: Quote = JSON.parse(parts[2 * count + 1] as string);
    try {
      if (text === undefined) throw new Unquotable('it has been quoted already');
      const position = { before: line.slice(0, index), after: line.slice(index + 1), hasSections, context };
      const written = write(text, language, position, token);
      if (isSecret) secrets.push(text, written.replace(/^(["'])(.*)\1$/s, '$2'));
      parts[2 * count + 1] = written;
    } catch (error) {
      if (!(error instanceof Unquotable)) throw error;
      const message = `${source}: ${file}:${place} cannot quote it for ${language}: ${error.message}.`;
      throw new ExecutionError(ProblemCode.ValueRefused, message);
    }
  }
  return parts.join('');
}

/** @param token what the `quote` stands in, if anything */
function write(text: string, language: Language, position: Position, token?: 'comment' | 'other'): string {
  if (/\p{Cs}/u.test(text)) throw new Unquotable('it is not valid Unicode');
  // Nothing reads a comment, so the text need only stay on its line.
  if (token === 'comment') return SYNTAXES.yaml.write(text, position);
  if (token !== undefined)
    throw new Unquotable('this quote is inside other quotes, a word or a block of text. Join the parts, then quote');
  if (text.includes('\0') && language !== 'json' && language !== 'yaml') throw new Unquotable('it has a NUL');
  return SYNTAXES[language].write(text, position);
}

/** For a file with no language: whether the program that its check names would plainly act on a string of JSON's. */
export function isPlainlyUnsafe(quoted: string, content: string, check: string): boolean {
  if (/\b(ba|da)?sh -n\b|\bshellcheck\b/.test(check)) return /`|\$\(/.test(quoted);
  if (!/\bhaproxy -/.test(check)) return false;
  return quoted === '""' ? /^[^#\n]*[ \t]""[ \t]+[^\s#]/m.test(content) : /\[env\(/.test(quoted);
}
