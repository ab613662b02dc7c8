// Text that a caller chose travels through a rendering in a box that says where it came from.
import type { Context } from 'liquidjs';
import { lazy } from '../../support/lazy.js';
import { isMap, setOwn } from '../../support/values.js';

/** From safest to least safe. Bound text has matched a pattern; quoted text is safe only while it stays whole. */
const LEVELS = ['bound', 'quoted', 'free'] as const;

export const PLAIN_WORD = /^[\w.:@/+-]+$/;

export interface Taint {
  /** The record that the text came from. */
  readonly source: string;
  readonly level: (typeof LEVELS)[number];
  /** Whether any of the text came from a secret. */
  readonly isSecret?: boolean;
  /** The pattern that would bind the text, if only it were anchored. */
  readonly unanchoredPattern?: string | undefined;
}

export function worst(one: Taint | undefined, other: Taint | undefined): Taint | undefined {
  if (!one || !other) return one ?? other;
  const worse = LEVELS.indexOf(other.level) > LEVELS.indexOf(one.level) ? other : one;
  return one.isSecret || other.isSecret ? { ...worse, isSecret: true } : worse;
}

/**
 * Compares and loops as its string does. It is no Liquid Drop, since tags unwrap those and a template may call
 * their methods. It has no property of its own for a template to read.
 */
export class TaintedText {
  readonly #text: string;
  readonly #taint: Taint;

  constructor(text: string, taint: Taint) {
    this.#text = text;
    this.#taint = taint;
  }

  get taint(): Taint {
    return this.#taint;
  }

  toString(): string {
    return this.#text;
  }

  *[Symbol.iterator](): Iterator<TaintedText> {
    if (this.#text !== '') yield this;
  }

  // Liquid calls on an operand that has all five of these.
  equals(other: unknown): boolean {
    return this.#compare('==', other);
  }
  gt(other: unknown): boolean {
    return this.#compare('>', other);
  }
  geq(other: unknown): boolean {
    return this.#compare('>=', other);
  }
  lt(other: unknown): boolean {
    return this.#compare('<', other);
  }
  leq(other: unknown): boolean {
    return this.#compare('<=', other);
  }

  #compare(operator: string, other: unknown): boolean {
    const { defaultOperators, toValueSync } = lazy.liquid();
    const compare = defaultOperators[operator] as (left: unknown, right: unknown, context?: Context) => boolean;
    return toValueSync(compare(this.#text, unbox(other)));
  }
}

export function unbox(value: unknown): unknown {
  return value instanceof TaintedText ? value.toString() : value;
}

/** A map that a loop sees as these pairs, so that its keys can be tainted too. */
export function mapOf(pairs: [key: string | TaintedText, value: unknown][]): object {
  const map = { [Symbol.iterator]: () => pairs.values() };
  for (const [key, value] of pairs) setOwn(map, String(key), value);
  return map;
}

/** The value with `taint` added to each string in it. */
export function addTaint(value: unknown, taint: Taint | undefined): unknown {
  if (!taint) return value;
  if (typeof value === 'string') return new TaintedText(value, taint);
  if (value instanceof TaintedText) return new TaintedText(value.toString(), worst(value.taint, taint) ?? taint);
  if (Array.isArray(value)) return value.map((item) => addTaint(item, taint));
  if (!isData(value)) return value;
  return mapOf(pairsOf(value).map(([key, item]) => [addTaint(key, taint) as TaintedText, addTaint(item, taint)]));
}

/** The value with plain strings throughout, and the worst taint that it held. */
export function splitTaint<T>(tainted: T): { value: T; taint: Taint | undefined } {
  let taint: Taint | undefined;
  const strip = (value: unknown): unknown => {
    if (value instanceof TaintedText) taint = worst(taint, value.taint);
    if (Array.isArray(value)) return value.map(strip);
    if (!isData(value)) return unbox(value);
    const map = {};
    for (const [key, item] of pairsOf(value)) setOwn(map, String(strip(key)), strip(item));
    return map;
  };
  const value = strip(tainted) as T;
  return { value, taint };
}

/** What a loop over the value would see. */
export function itemsOf(value: unknown): unknown[] {
  if (Array.isArray(value)) return value;
  if (isData(value)) return pairsOf(value);
  return typeof unbox(value) === 'string' && unbox(value) !== '' ? [value] : [];
}

function isData(value: unknown): value is Record<string, unknown> {
  return isMap(value) && !(value instanceof TaintedText) && !(value instanceof lazy.liquid().Drop);
}

function pairsOf(map: object): [unknown, unknown][] {
  return Symbol.iterator in map ? [...(map as Iterable<[unknown, unknown]>)] : Object.entries(map);
}
