import { messageOf } from '../support/thrown.js';

/** @throws TypeError */
export function wholeMatch(name: string, pattern: string | RegExp): RegExp {
  try {
    const { source, flags } = new RegExp(pattern);
    return new RegExp(`^(?:${source})$`, flags.replace(/[gmy]/g, ''));
  } catch (error) {
    throw new TypeError(`${name}: the pattern is faulty: ${messageOf(error)}`);
  }
}
