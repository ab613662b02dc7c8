import { lazy } from './lazy.js';
import { refuseUnknownKeys } from './options.js';

// With no choice in it but a last `.*`, a pattern cannot backtrack, so the faster built-in engine is safe.
const WITHOUT_CHOICE = /^\^?(?:[\w.-]|\\\.)*(?:\.\*|\$)?$/;

/**
 * Compiles a regular expression that came from a caller into a search that takes linear time.
 * Throws if it is not valid RE2 syntax.
 */
export function searchFor(pattern: string, options: { ignoreCase?: boolean } = {}): (text: string) => boolean {
  refuseUnknownKeys('searchFor', options, ['ignoreCase']);
  if (WITHOUT_CHOICE.test(pattern)) {
    const native = new RegExp(pattern, options.ignoreCase ? 'i' : '');
    return (text) => native.test(text);
  }
  const { RE2JS } = lazy.re2();
  const linear = RE2JS.compile(pattern, options.ignoreCase ? RE2JS.CASE_INSENSITIVE : 0);
  return (text) => linear.test(text);
}
