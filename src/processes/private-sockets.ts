// Each process of a shared service has a socket of its own, beside the service's.
import fs from 'node:fs';
import type { Cleanups } from '../core/cleanups.js';
import { isListening, type ProcessSocket, privateSocketOf, privateSocketsOf } from '../system/process-sockets.js';
import type { ProcessContext } from './process-context.js';

/** The private sockets that planes in this process have chosen, which may not be bound yet. */
const chosen = new Set<string>();

/** Sets `processes.socket` to a path that no other process or plane uses. */
export async function choosePrivateSocket({ ports, endpoint }: ProcessContext, cleanups: Cleanups): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    const socket = privateSocketOf(endpoint.path, process.pid, attempt);
    if ((await isListening(socket)) || chosen.has(socket)) continue;
    chosen.add(socket);
    cleanups.push(() => chosen.delete(socket));
    ports.processes.socket = socket;
    return;
  }
}

/** Removes the private sockets of killed processes, and gives the others. */
export async function sweepPrivateSockets(socket: string): Promise<ProcessSocket[]> {
  const live: ProcessSocket[] = [];
  for (const found of privateSocketsOf(socket)) {
    if (await isListening(found.socket)) live.push(found);
    else if (fs.lstatSync(found.socket, { throwIfNoEntry: false })?.isSocket())
      fs.rmSync(found.socket, { force: true });
  }
  return live;
}
