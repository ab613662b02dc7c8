// What a service's function returns may be anything.
import { isError } from './thrown.js';

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

/** Whether it is a promise that nobody will wait for. Its rejection then goes to `onRejected`, and ends no process. */
export function detach(value: unknown, onRejected: (error: unknown) => void = () => {}): boolean {
  if (!isThenable(value)) return false;
  Promise.resolve(value).catch(onRejected);
  return true;
}

/** A function that returns an error has failed, as after `.catch((error) => error)`. */
export function unlessError<T>(value: T): T {
  if (isError(value)) throw value;
  return value;
}

/** Names a value in a message without showing it: "an array". */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  return Array.isArray(value) ? 'an array' : 'an object';
}
