// http/ serves the metrics and the two probes on a port that can change nothing.
import type { Ports } from '../core/ports.js';
import { permissionRefusal } from '../system/permission-refusals.js';
import { type HttpOptions, resolveHttp } from './options.js';
import { type HttpSettings, serveHttp } from './server.js';

export function attachHttp({ server, workerParts, log }: Ports, options: HttpOptions, unref = false): void {
  const { host, port } = resolveHttp(options);
  const boundPort = new Int32Array(new SharedArrayBuffer(4));
  const settings: HttpSettings = { host, boundPort, unref };
  server.whileServing(async (cleanups, service) => {
    // A worker is outside Node's permission model, and must not do what the service may not.
    const refusal = permissionRefusal('net');
    if (refusal) throw new Error(`Cannot serve http on ${host} port ${port}: ${refusal}`);
    boundPort[0] = port;
    if (!workerParts) cleanups.push(await serveHttp(settings, service, { log }));
  });
  workerParts?.set('http', { connect: (isPrivate) => (isPrivate ? undefined : settings) });
  server.otherAddresses.push(() => ({ dialect: 'http', host, port: boundPort[0] as number }));
}
