import { isMap } from '../support/values.js';
import { DEFAULT_LIMITS } from './limits.js';
import { TextError, type TextLimits, tooDeep, tooManyValues } from './text.js';
import { readYaml } from './yaml-reader.js';

const FIRST_KEY_IS_QUOTED = /^[^{]*\{\s*"/;
/** An id that might not print back as it was written: a fraction, an exponent, many digits or `-0`. */
const UNUSUAL_ID = /"id"\s*:\s*(?:-0|-?\d+[.eE]|-?\d{16})/;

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
 * The numeric ids of a request or a batch as they were written, by position in the batch.
 * Undefined when they all print back the same, which is nearly always.
 *
 * @param message what `text` was read as
 */
export function idsAsWritten(text: string, message: unknown): (string | undefined)[] | undefined {
  if ((isMap(message) && typeof message.id !== 'number') || !UNUSUAL_ID.test(text)) return undefined;
  const idAndNumber = /"id"\s*:\s*(-?[\d.eE+-]+)?/y;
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
      idAndNumber.lastIndex = at;
      const match = depth === idDepth && idAndNumber.exec(text);
      if (match) ids[position] = match[1];
      at = endOfString(text, at);
    }
  }
  return ids;
}

function endOfString(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (text[before] === '\\') before--;
    if ((at - before) % 2 === 1) return at;
  }
  return text.length;
}
