import type { DestinationStream } from 'pino';
import { lazy } from './lazy.js';

/** Standard error, for pino. A log that cannot be written is no reason to end the process. */
export function stderrDestination(): DestinationStream {
  return lazy
    .pino()
    .pino.destination({ dest: 2, sync: true })
    .on('error', () => {});
}
