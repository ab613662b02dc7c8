// The sockets that the processes of a shared service keep beside its admin socket.
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { codeOf } from '../support/thrown.js';
import { listOrEmpty } from './reading.js';

/** Processes in different containers can have one pid, so a number may follow it. */
const SUFFIX = /^\.(\d+)(?:-\d+)?$/;
/** What `privateSocketOf` may add to a path. */
export const LONGEST_SUFFIX = '.4194304-99';

export interface ProcessSocket {
  pid: number;
  socket: string;
}

/** Where the followers reach the leader. */
export function leaderSocketOf(socket: string): string {
  return `${socket}.leader`;
}

export function privateSocketOf(socket: string, pid: number, attempt: number): string {
  return `${socket}.${pid}${attempt > 1 ? `-${attempt}` : ''}`;
}

/** The private sockets that are there, those of killed processes too. */
export function privateSocketsOf(socket: string): ProcessSocket[] {
  const [folder, name] = [path.dirname(socket), path.basename(socket)];
  return listOrEmpty(folder).flatMap((found) => {
    const pid = found.startsWith(name) && SUFFIX.exec(found.slice(name.length))?.[1];
    return pid ? [{ pid: Number(pid), socket: path.join(folder, found) }] : [];
  });
}

/** Those of the processes that are running, by pid. */
export async function liveSocketsOf(socket: string): Promise<ProcessSocket[]> {
  const all = privateSocketsOf(socket).sort((a, b) => a.pid - b.pid);
  const isLive = await Promise.all(all.map((one) => isListening(one.socket)));
  return all.filter((_, at) => isLive[at]);
}

/** The kernel accepts for a process that is stuck or stopped, so this tells only whether it has ended. */
export async function isListening(socket: string): Promise<boolean> {
  const probe = net.connect({ path: socket });
  const error = await once(probe, 'connect').then(() => undefined, codeOf);
  probe.destroy();
  return error !== 'ECONNREFUSED' && error !== 'ENOENT';
}
