import { ValueProblem } from '../../records/value-problem.js';
import { isMap, textFrom } from '../../support/values.js';
import { type Content, linkIn } from '../commit/contents.js';

const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;

export function templateFrom(given: unknown): string | ValueProblem {
  // A template on disk loses its byte order mark too.
  if (typeof given === 'string' && !/\p{Cs}/u.test(given)) return given.replace(/^\uFEFF/, '');
  return new ValueProblem('a template must be text. Only the CLI reads "from".');
}

/** Reads a file's content from any of the forms in which a caller may push it. */
export function contentFrom(given: unknown): Content | ValueProblem {
  const content = decode(given);
  return content instanceof Buffer && linkIn(content) !== undefined
    ? new ValueProblem('a push cannot make a link.')
    : content;
}

function decode(given: unknown): Content | ValueProblem {
  if (given === null) return null;
  if (given instanceof Uint8Array) return Buffer.from(given);
  if (typeof given === 'string') {
    return /\p{Cs}/u.test(given) ? new ValueProblem('the content must be well-formed Unicode.') : Buffer.from(given);
  }
  const keys = isMap(given) ? Object.keys(given).join() : '';
  if (keys === 'from') return new ValueProblem('only the CLI reads "from". Send the content itself.');
  if (keys !== 'base64') {
    return new ValueProblem(
      'the content must be text, {base64: …}, or null to remove the file. In YAML, start text with "|".',
    );
  }
  const digits = textFrom((given as Record<string, unknown>).base64)?.replace(/\s/g, '');
  const isWhole =
    digits !== undefined &&
    BASE64.test(digits) &&
    (digits.endsWith('=') ? digits.length % 4 === 0 : digits.length % 4 !== 1);
  return isWhole ? Buffer.from(digits, 'base64') : new ValueProblem('the content is not valid base64.');
}
