// Writes JSON values as block YAML that YAML 1.1 and 1.2 read alike. Text is plain only where no
// reader could take it for anything else, and is never spread over lines.
import { unicodeEscape } from '../support/printable.js';
import { hasLostDigits } from '../support/values.js';

const PLAIN = /^[A-Za-z_/](?:[\w./|@()'=+, -]*[\w./|@()'=+-])?$/;
const RESERVED = /^(?:y|n|yes|no|on|off|true|false|null|e[-+]?\d+)$/i;
const NEEDS_ESCAPE = /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;
/** YAML allows no longer key unless a `?` introduces it. */
const LONGEST_KEY = 1000;

/** A scalar that is already YAML, perhaps with a comment after it. */
export class Verbatim {
  constructor(readonly yaml: string) {}
}

/** One document, ending in a newline. */
export function writeYaml(value: unknown): string {
  return isFilled(value) ? block(value, '', '') : `${writeScalar(value)}\n`;
}

export function writeScalar(value: unknown): string {
  if (typeof value === 'string') return writeText(value);
  if (typeof value === 'number') return writeNumber(value);
  return value instanceof Verbatim ? value.yaml : JSON.stringify(value ?? null);
}

/** A value on one line, with its lists and maps in brackets. */
export function writeFlow(value: unknown): string {
  const inner = (item: unknown): string =>
    typeof item === 'string' && item.includes(',') ? quoted(item) : writeFlow(item);
  if (!isFilled(value)) return writeScalar(value);
  if (Array.isArray(value)) return `[${value.map(inner).join(', ')}]`;
  const entries = Object.entries(value).map(
    ([key, item]) => `${inner(key).length > LONGEST_KEY ? '? ' : ''}${inner(key)}: ${inner(item)}`,
  );
  return `{${entries.join(', ')}}`;
}

function writeText(text: string): string {
  return PLAIN.test(text) && !RESERVED.test(text) ? text : quoted(text);
}

function quoted(text: string): string {
  return JSON.stringify(text).replace(NEEDS_ESCAPE, unicodeEscape);
}

function writeNumber(number: number): string {
  const text = String(number);
  // YAML 1.1 takes `1e+21` for text, and our own reader keeps digits that it could not hold as text.
  return hasLostDigits(number) || (text.includes('e') && !text.includes('.')) ? `!!float ${text}` : text;
}

function isFilled(value: unknown): value is object {
  if (typeof value !== 'object' || value === null || value instanceof Verbatim) return false;
  return (Array.isArray(value) ? value : Object.keys(value)).length > 0;
}

/** `lead` starts the first line, where a list's dash may stand in for the indent. */
function block(collection: object, lead: string, indent: string): string {
  const inner = `${indent}  `;
  let yaml = '';
  if (Array.isArray(collection)) {
    for (const item of collection) {
      const dash = `${yaml ? indent : lead}- `;
      yaml += isFilled(item) ? block(item, dash, inner) : `${dash}${writeScalar(item)}\n`;
    }
    return yaml;
  }
  for (const name of Object.keys(collection)) {
    const item = (collection as Record<string, unknown>)[name];
    const key = writeText(name);
    yaml += yaml ? indent : lead;
    yaml += key.length > LONGEST_KEY ? `? ${key}\n${indent}:` : `${key}:`;
    yaml += isFilled(item) ? `\n${block(item, inner, inner)}` : ` ${writeScalar(item)}\n`;
  }
  return yaml;
}
