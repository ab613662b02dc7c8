import { refuseUnknownKeys } from '../support/options.js';
import { isMap } from '../support/values.js';

export interface HttpOptions {
  /** With 0 the system picks one, which `listen` gives. */
  port: number;
  /** 127.0.0.1 by default. Whoever can reach the port can read the metrics. */
  host?: string;
}

export function resolveHttp(options: HttpOptions): Required<HttpOptions> {
  if (!isMap(options)) throw new TypeError('http must be an object, such as { port: 9464 }.');
  refuseUnknownKeys('http', options, ['port', 'host']);
  const { port, host = '127.0.0.1' } = options;
  if (!Number.isInteger(port) || port < 0 || port > 65535)
    throw new TypeError('http: port must be a whole number from 0 to 65535.');
  // Node would take an empty host for every address.
  if (typeof host !== 'string' || host === '') throw new TypeError('http: host must be an address, such as 0.0.0.0.');
  return { port, host };
}
