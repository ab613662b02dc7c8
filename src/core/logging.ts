import { format } from 'node:util';
import type { Logger as Pino } from 'pino';
import { lazy, once } from '../support/lazy.js';
import type { Logger } from '../support/logger.js';
import { detach } from '../support/returned.js';
import { plainLine, stderrDestination } from '../support/stderr.js';
import { messageOf, orUndefined } from '../support/thrown.js';

const LEVELS: readonly unknown[] = ['debug', 'info', 'warn', 'error'] satisfies (keyof Logger)[];
const fallback = once(defaultLogger);

/** The service's logger, made safe to call from anywhere, or else the default one. */
export function loggerFor(own: Logger | undefined): Logger {
  return own ? guarded(own) : defaultLogger();
}

/** Stands in for a logger in every way, except that a line which it fails to take goes to standard error. */
function guarded(own: Logger): Logger {
  const logAt =
    (level: keyof Logger) =>
    (...args: Parameters<Logger['info']>): void => {
      const onFailure = (error: unknown): void => writeInstead(level, args, error);
      try {
        detach(own[level](...args), onFailure);
      } catch (error) {
        onFailure(error);
      }
    };
  // The target is not the logger itself, since a proxy must tell the truth about a frozen target.
  const stand: Logger = new Proxy({} as Logger, {
    get(_target, key) {
      if (LEVELS.includes(key)) return logAt(key as keyof Logger);
      const value = orUndefined(() => Reflect.get(own, key));
      if (typeof value !== 'function') return value;
      if (key !== 'child') return value.bind(own);
      return (...args: unknown[]) => {
        const child = orUndefined(() => value.apply(own, args));
        return !child || child === own || detach(child) ? stand : guarded(child);
      };
    },
    set: (_target, key, value) => Reflect.set(own, key, value),
    has: (_target, key) => Reflect.has(own, key),
    getPrototypeOf: () => Reflect.getPrototypeOf(own),
  });
  return stand;
}

function writeInstead(level: keyof Logger, [fields, message]: Parameters<Logger['info']>, error: unknown): void {
  orUndefined(() => fallback()[level]({ ...fields, logger_error: messageOf(error) }, message));
}

/** Stands in for pino, which loads with the first line. While it cannot, as after root was dropped, lines are still written. */
function defaultLogger(): Logger {
  const stderr = stderrDestination();
  let loaded: Pino | undefined;
  const real = (): Pino => {
    const { pino } = lazy.pino();
    loaded ??= pino({ name: 'sockctl', timestamp: pino.stdTimeFunctions.isoTime }, stderr);
    return loaded;
  };
  const plain =
    (level: 'info' | 'warn' | 'error') =>
    (first: unknown, ...rest: unknown[]): void => {
      if (typeof first !== 'object') stderr.write(plainLine(level, {}, format(first, ...rest)));
      else stderr.write(plainLine(level, first instanceof Error ? { err: first } : { ...first }, format(...rest)));
    };
  const quiet = { level: 'info', debug: (fields: object, message: string) => loaded?.debug(fields, message) };
  const withoutPino = { info: plain('info'), warn: plain('warn'), error: plain('error') };
  return new Proxy({} as Logger, {
    get(_target, key) {
      const log = loaded ?? (Object.hasOwn(quiet, key) ? quiet : (orUndefined(real) ?? withoutPino));
      const value = Reflect.get(log, key);
      // What was put on the logger, such as a test's spy, must come back as it is.
      return typeof value === 'function' && !Object.hasOwn(log, key) ? value.bind(log) : value;
    },
    set: (_target, key, value) => Reflect.set(real(), key, value),
    defineProperty: (_target, key, property) => Reflect.defineProperty(real(), key, property),
    getOwnPropertyDescriptor: (_target, key) => Reflect.getOwnPropertyDescriptor(real(), key),
    ownKeys: () => Reflect.ownKeys(real()),
    has: (_target, key) => key in real(),
    getPrototypeOf: () => Reflect.getPrototypeOf(real()),
  });
}

/** A service's logger may be anything with the four methods, and is then taken to want no line for each call. */
export function isDebugging(log: Logger): boolean {
  const { level } = log as Partial<Pino>;
  return level === 'debug' || level === 'trace';
}
