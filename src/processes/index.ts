// processes/ joins several processes into one service: one leads, and the others follow until it ends.
import type { CoreOptions } from '../core/options.js';
import type { Ports } from '../core/ports.js';
import { LONGEST_SUFFIX } from '../system/process-sockets.js';
import { refuseLongSocketPath } from '../system/socket-path.js';
import { Election } from './election.js';
import type { ProcessContext } from './process-context.js';

export function attachProcesses(ports: Ports, options: CoreOptions): void {
  const election = new Election(contextOf(ports, options));
  ports.problems.add(election);
  ports.commits.drain.outlivesProcess = true;
  ports.server.startUp = (cleanups) => election.start(cleanups);
  ports.onStatusChange(() => election.sendStatus());
}

/** Throws if the processes could not share the socket and the state folder safely. */
function contextOf(ports: Ports, { socket, stateDir: given }: CoreOptions): ProcessContext {
  const { stateDir, server } = ports;
  if (process.platform !== 'linux')
    throw new Error(`shared relies on the locks and sockets of Linux, and is not safe on ${process.platform}.`);
  if (!stateDir || !given)
    throw new TypeError('shared needs a stateDir, from which a process takes over when the leader ends.');
  const endpoint = socket === false ? undefined : server.specs[0]?.endpoint;
  if (!endpoint || 'port' in endpoint || endpoint.fd !== undefined)
    throw new TypeError('shared needs a socket that the service opens itself, since its lock decides which one leads.');
  refuseLongSocketPath(endpoint.path + LONGEST_SUFFIX);
  return { ports, endpoint, stateDir };
}
