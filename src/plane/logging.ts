import type { Logger as Pino } from 'pino';
import { lazy } from '../support/lazy.js';
import type { Logger } from '../support/logger.js';
import { stderrDestination } from '../support/stderr.js';

export function defaultLogger(): Logger {
  const { pino } = lazy.pino();
  return pino({ name: 'sockctl', timestamp: pino.stdTimeFunctions.isoTime }, stderrDestination());
}

/** A host's logger may be anything with the four methods, and is then taken to want no line for each call. */
export function isDebugging(log: Logger): boolean {
  const { level } = log as Partial<Pino>;
  return level === 'debug' || level === 'trace';
}
