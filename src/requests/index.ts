// requests/ knows which HTTP requests are in flight, in and out, with no call in the service's code.
import type { Ports } from '../core/ports.js';
import type { MethodOptions } from '../dispatch/method.js';
import { once } from '../support/lazy.js';
import { load } from '../support/load.js';
import { PRELOAD } from '../support/preload.js';
import { requestMethods } from './methods.js';
import { RequestTable } from './table.js';

/**
 * Gives what turns tracking on, unless `option` is false. It runs only while the plane listens.
 *
 * @param option true turns it on from the start, as `sockctl/register` does for every plane in its app
 */
export function attachRequests(ports: Ports, option: boolean | undefined): () => void {
  if (option !== undefined && typeof option !== 'boolean') throw new TypeError('requests must be true or false.');
  const { registry, records, metrics, server, workerParts } = ports;
  const tables = once(() => ({ in: new RequestTable(), out: new RequestTable() }));
  const { options, handler } = requestMethods(tables, (text) => records.scrub(text)).get_server_requests;
  registry.add('get_server_requests', options as MethodOptions, handler);
  workerParts?.set('requests', { connect: () => ({ in: tables().in.buffer, out: tables().out.buffer }) });

  let isWanted = option ?? PRELOAD in globalThis;
  let stop: (() => void) | undefined;
  function start(): void {
    const { trackRequests } = load('the tracking of requests', (): typeof import('./channels.js') =>
      require('./channels.js'),
    );
    stop ??= trackRequests(tables(), metrics);
  }
  server.onListen((cleanups) => {
    if (isWanted) start();
    cleanups.push(() => {
      stop?.();
      stop = undefined;
    });
  });
  return () => {
    isWanted = option !== false;
    if (isWanted && server.isListening && !server.isClosing) start();
  };
}
