import { types } from 'node:util';

/** Causes may form a circle, and an aggregate may hold any number of errors. */
const MOST_EXPLAINED = 10;

/** True of an error from another realm too, such as a test runner's sandbox. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** What a service's code threw, or a plain error in its place if even to look at it throws. */
export function readable(thrown: unknown): unknown {
  try {
    for (const key of ['name', 'message', 'code', 'cause']) void (thrown as Record<string, unknown> | undefined)?.[key];
    isError(thrown);
    return thrown;
  } catch {
    return new Error(messageOf(thrown));
  }
}

/** The message of whatever was thrown. It never throws itself, whatever it is given. */
export function messageOf(thrown: unknown): string {
  const text = orUndefined(() => String(isError(thrown) ? thrown.message : thrown));
  return text ?? 'a value that cannot be printed was thrown';
}

/** The message with its causes, as in "fetch failed: connect ECONNREFUSED 127.0.0.1:80". It never throws. */
export function explain(thrown: unknown): string {
  const seen = new Set<unknown>();
  const textOf = (value: unknown): string => {
    if (value === undefined || value === null || seen.has(value) || seen.size >= MOST_EXPLAINED) return '';
    seen.add(value);
    const { message, code, cause, errors } = value as AggregateError & { code?: unknown };
    const own = typeof message === 'string' ? message : messageOf(value);
    const causes = [cause, ...(Array.isArray(errors) ? errors : [])].map(textOf).filter((text) => !own.includes(text));
    return [own, causes.join('; ')].filter(Boolean).join(': ') || String(code ?? value);
  };
  return orUndefined(() => textOf(thrown)) || messageOf(thrown);
}

/** What `action` returns, or undefined if it throws. */
export function orUndefined<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf(thrown: unknown): string | undefined {
  return (thrown as NodeJS.ErrnoException | undefined)?.code;
}

/** An error that says what was being done when `cause` was thrown. */
export function wrapError(doing: string, cause: unknown): Error {
  return new Error(`${doing}: ${messageOf(cause)}`, { cause });
}
