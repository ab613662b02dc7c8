import { lazy } from './lazy.js';

// With no choice in it but a last `.*`, a pattern cannot backtrack, so the faster built-in engine is safe.
const WITHOUT_CHOICE = /^\^?(?:[\w.-]|\\\.)*(?:\.\*|\$)?$/;

/**
 * Compiles a regular expression that came from a caller into a search that takes linear time.
 * Throws if it is not valid RE2 syntax.
 */
export function searchFor(pattern: string): (text: string) => boolean {
  if (WITHOUT_CHOICE.test(pattern)) {
    const native = new RegExp(pattern);
    return (text) => native.test(text);
  }
  const linear = lazy.re2().RE2JS.compile(pattern);
  return (text) => linear.test(text);
}
