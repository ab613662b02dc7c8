import { scalarFrom } from '../support/values.js';
import { TextError } from './text.js';
import { readYaml } from './yaml-reader.js';

/** Text that starts a list or a map in YAML, has several lines, or is what a tool prints for no value. */
const OTHER_FORM = /^(?:[[{]|-(?:\s|$)|(?:null|~)$)|[\r\n]/;

/**
 * The items of `a,b`, or of a lone `a`. Undefined where that might not be what was meant, as with an empty item or one
 * in quotes.
 */
export function readCommaList(given: string): unknown[] | undefined {
  const text = given.trim();
  if (OTHER_FORM.test(text) || isYamlCollection(text)) return undefined;
  const items = text
    .replace(/,$/, '')
    .split(',')
    .map((item) => item.trim());
  return items.some((item) => /^(?:["']|$)/.test(item)) ? undefined : items.map(scalarFrom);
}

function isYamlCollection(text: string): boolean {
  if (!/[[{]|[-:?](?:\s|$)/.test(text)) return false;
  try {
    return readYaml(text).some((document) => typeof document === 'object');
  } catch (error) {
    if (error instanceof TextError) return error.overLimit;
    throw error;
  }
}
