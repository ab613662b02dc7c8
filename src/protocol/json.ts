import { isMap } from '../support/values.js';
import { refuseCommentedJson } from './json-comments.js';
import { DEFAULT_LIMITS } from './limits.js';
import { TextError, type TextLimits, tooDeep, tooManyValues } from './text.js';
import { readYaml, type Sources } from './yaml-reader.js';

const FIRST_KEY_IS_QUOTED = /^[^{]*\{\s*"/;
/** A number that might not print back as it was written: a fraction, an exponent, many digits or `-0`. */
const UNUSUAL_NUMBER_ID = /"id"\s*:\s*(?:-0|-?\d+[.eE]|-?\d{16})/;
/** The escapes that can hide the key `id`, or that a string may not get back when it is printed. */
const OPTIONAL_ESCAPE = /\\[u/]/;
const ID_KEY = /"(?:i|\\u0069)(?:d|\\u0064)"\s*:\s*/y;
const NUMBER = /-?\d[\d.eE+-]*/y;

/** A request or a batch. */
export interface Parsed {
  message: unknown;
  /** By position in the batch, the ids as JSON text, where printing their values might spell them otherwise. */
  ids: (string | undefined)[] | undefined;
}

/**
 * Reads strict JSON.
 *
 * @throws TextError
 */
export function readJson(text: string, limits: TextLimits): unknown {
  measure(text, limits);
  try {
    return JSON.parse(text);
  } catch {
    refuseCommentedJson(text);
    // The message of a SyntaxError quotes the text.
    throw new TextError('The text is not valid JSON');
  }
}

/**
 * Reads JSON, JSON as Traffic Server writes it (`~`, `\x41`, trailing commas), or flow YAML.
 *
 * @throws TextError
 */
export function readNearlyJson(text: string, limits: TextLimits = DEFAULT_LIMITS): unknown {
  try {
    return readJson(text, limits);
  } catch (error) {
    if (error instanceof TextError && error.overLimit) throw error;
    return readYaml(text, { limits, json: FIRST_KEY_IS_QUOTED.test(text) })[0];
  }
}

/** Holds text to the limits before it is parsed, since a parsed value can take twenty times the memory. */
function measure(text: string, limits: TextLimits): void {
  if (text.length <= 2 * Math.min(limits.maxDepth, limits.maxValues)) return;
  let depth = 0;
  let values = 0;
  for (let at = 0; at < text.length; at++) {
    const mark = text[at];
    if (mark === '"') at = endOfString(text, at);
    else if (mark === ',') values++;
    else if (mark === '}' || mark === ']') depth--;
    else if (mark === '{' || mark === '[') {
      values++;
      if (++depth > limits.maxDepth) throw tooDeep(limits);
    }
  }
  if (values > limits.maxValues) throw tooManyValues(limits);
}

/**
 * Reads a request or a batch as `readNearlyJson` does.
 *
 * @throws TextError
 */
export function readNearlyJsonRequest(text: string, limits: TextLimits): Parsed {
  try {
    return { message: readJson(text, limits), ids: idsAsWritten(text) };
  } catch (error) {
    if (error instanceof TextError && error.overLimit) throw error;
  }
  const json = FIRST_KEY_IS_QUOTED.test(text);
  const [message] = readYaml(text, { limits, json });
  // In YAML, a number that would not print back stays text.
  const mayDiffer = json && [message].flat().some((request) => isMap(request) && typeof request.id === 'number');
  return { message, ids: mayDiffer ? numericIdsInYaml(text, limits) : undefined };
}

/** A second reading, since noting where each value stands takes much memory. */
function numericIdsInYaml(text: string, limits: TextLimits): Parsed['ids'] {
  const sources: Sources = new WeakMap();
  return [readYaml(text, { limits, json: true, sources })[0]].flat().map((request) => {
    const id = isMap(request) && typeof request.id === 'number' && sources.get(request)?.get('id')?.value;
    return id && 'valueStart' in id ? text.slice(id.valueStart, id.valueEnd) : undefined;
  });
}

/**
 * The ids of a request or a batch in valid JSON. Of two in one request the last counts, as in `JSON.parse`.
 * Undefined when they all print back the same, which is nearly always.
 */
export function idsAsWritten(text: string): Parsed['ids'] {
  if (!UNUSUAL_NUMBER_ID.test(text) && !OPTIONAL_ESCAPE.test(text)) return undefined;
  const idDepth = text.trimStart().startsWith('[') ? 2 : 1;
  const ids: (string | undefined)[] = [];
  let depth = 0;
  let position = 0;
  for (let at = 0; at < text.length; at++) {
    const mark = text[at];
    if (mark === '{' || mark === '[') depth++;
    else if (mark === '}' || mark === ']') depth--;
    else if (mark === ',' && depth === idDepth - 1) position++;
    else if (mark === '"') {
      ID_KEY.lastIndex = at;
      if (depth === idDepth && ID_KEY.test(text)) ids[position] = stringOrNumberAt(text, ID_KEY.lastIndex);
      at = endOfString(text, at);
    }
  }
  return ids;
}

function stringOrNumberAt(text: string, start: number): string | undefined {
  if (text[start] === '"') return text.slice(start, endOfString(text, start) + 1);
  NUMBER.lastIndex = start;
  return NUMBER.exec(text)?.[0];
}

function endOfString(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (text[before] === '\\') before--;
    if ((at - before) % 2 === 1) return at;
  }
  return text.length;
}
