// All that `shared: true` adds to a plane. Nothing in this folder is loaded without it.
import path from 'node:path';
import type { ControlPlaneOptions } from '../plane/options.js';
import { LONGEST_SUFFIX } from '../system/process-sockets.js';
import { refuseLongSocketPath } from '../system/socket-path.js';
import type { ListenerSpec } from '../transport/listener-spec.js';
import type { ProcessContext } from './process-context.js';

export { Election } from './election.js';
export { forwardWrites } from './forwarding.js';

/** The socket and the state folder that the processes share. Throws if they could not do so safely. */
export function sharedPaths(
  { socket, stateDir }: ControlPlaneOptions,
  [first]: ListenerSpec[],
): Pick<ProcessContext, 'endpoint' | 'stateDir'> {
  if (process.platform !== 'linux')
    throw new Error(`shared relies on the locks and sockets of Linux, and is not safe on ${process.platform}.`);
  if (!stateDir) throw new TypeError('shared needs a stateDir, from which a process takes over when the leader ends.');
  const endpoint = socket === false ? undefined : first?.endpoint;
  if (!endpoint || 'port' in endpoint || endpoint.fd !== undefined)
    throw new TypeError('shared needs a socket that the service opens itself, since its lock decides which one leads.');
  refuseLongSocketPath(endpoint.path + LONGEST_SUFFIX);
  return { endpoint, stateDir: path.resolve(stateDir) };
}
