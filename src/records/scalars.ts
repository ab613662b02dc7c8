// The forms in which a number, a switch or a text may be given.
import { booleanFrom, numberFrom, type Scalar, textFrom, wholeFromExponent } from '../support/values.js';
import { ValueProblem } from './value-problem.js';

/** Tools that hold every number as a float save 1200 as `1200.0`. */
const INTEGER = /^(0x[\dA-Fa-f]+$|[-+]?(?:0|[1-9]\d*))(?:\.0+|([KMGT]?))$/;

export const PARSERS: Record<'int' | 'float' | 'bool' | 'string', (given: unknown) => Scalar | ValueProblem> = {
  int(given) {
    if (Number.isSafeInteger(given)) return (given as number) || 0;
    const [, digits, suffix] = (typeof given === 'string' && INTEGER.exec(given)) || [];
    const number = digits
      ? Number(digits) * 1024 ** (suffix ? 'KMGT'.indexOf(suffix) + 1 : 0)
      : (wholeFromExponent(given) ?? given);
    if (Number.isSafeInteger(number)) return (number as number) || 0;
    if (Number.isInteger(number)) return new ValueProblem(`must be within ±${Number.MAX_SAFE_INTEGER}.`);
    if (typeof given === 'string' && /^[-+]?0\d+$/.test(given)) {
      return new ValueProblem('must not start with 0, which could mean octal or decimal.');
    }
    return new ValueProblem('must be a whole number, such as 42 or 4K.');
  },
  float(given) {
    const number = typeof given === 'string' ? numberFrom(given) : given;
    if (Number.isFinite(number)) return (number as number) || 0;
    const hasComma = typeof given === 'string' && /^[-+]?\d+,\d+$/.test(given);
    return new ValueProblem(`must be a finite number, such as 0.25${hasComma ? ': use a point, not a comma' : ''}.`);
  },
  bool: (given) => booleanFrom(given) ?? new ValueProblem('must be true or false (or yes, no, on, off, 1, 0).'),
  string(given) {
    const text = textFrom(given);
    if (text !== undefined) return /\p{Cs}/u.test(text) ? new ValueProblem('must be well-formed Unicode.') : text;
    if (typeof given === 'number')
      return new ValueProblem('is a number too long to be read exactly: put it in quotes.');
    return new ValueProblem('must be text, not null, a list or a map. For empty text, write "".');
  },
};
