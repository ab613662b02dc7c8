import { inspect } from 'node:util';
import { isError, messageOf } from './thrown.js';

/** Causes may form a circle, and an aggregate may hold any number of errors. */
const MOST_ERRORS = 50;

type Scrub = (text: string) => string;

/**
 * A copy of whatever a service's code threw, to be logged under `err`. It has the type, stack, causes and aggregated
 * errors, and the fields that are scalars. A field that is an object may hold a whole request, and is left out.
 */
export function maskedError(thrown: unknown, scrub: Scrub): Error {
  const seen = new Set<unknown>();
  const isNew = (value: unknown): boolean => value !== undefined && !seen.has(value) && seen.size < MOST_ERRORS;

  function copy(value: unknown): Error {
    seen.add(value);
    if (!isError(value)) {
      // These options keep a secret in one piece, where it can be found.
      const options = { breakLength: Number.POSITIVE_INFINITY, maxStringLength: null };
      return errorOf('Error', scrub(typeof value === 'object' ? inspect(value, options) : messageOf(value)), '');
    }
    const error = errorOf(value.constructor.name, scrub(String(value.message)), scrub(String(value.stack ?? '')));
    for (const [key, field] of Object.entries(value)) {
      if (['number', 'boolean'].includes(typeof field)) Object.assign(error, { [key]: field });
      else if (typeof field === 'string') Object.assign(error, { [key]: scrub(field) });
    }
    const { cause, errors } = value as AggregateError;
    if (isNew(cause)) hide(error, 'cause', copy(cause));
    if (Array.isArray(errors))
      hide(
        error,
        'errors',
        errors.flatMap((one) => (isNew(one) ? [copy(one)] : [])),
      );
    return error;
  }

  try {
    return copy(thrown);
  } catch {
    return errorOf('Error', scrub(messageOf(thrown)), '');
  }
}

/** pino takes an error's type from the name of its class. */
function errorOf(type: string, message: string, stack: string): Error {
  const Copy = Object.defineProperty(class extends Error {}, 'name', { value: type });
  const error = new Copy(message);
  error.stack = stack;
  return error;
}

function hide(error: Error, key: string, value: unknown): void {
  Object.defineProperty(error, key, { value, enumerable: false });
}
