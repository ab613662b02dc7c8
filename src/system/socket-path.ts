import fs from 'node:fs';
import path from 'node:path';
import { ownUid, refuseIfSwappable } from './folders.js';

export const SOCKET_NAME = 'jsonrpc20.sock';

/** The kernel's limit. Node cuts a longer path short without a word. */
export const LONGEST_SOCKET_PATH = process.platform === 'linux' ? 107 : 103;

export function refuseLongSocketPath(socket: string): void {
  const bytes = Buffer.byteLength(socket);
  if (bytes <= LONGEST_SOCKET_PATH) return;
  throw new Error(`The socket path ${socket} is ${bytes} bytes long, and the most is ${LONGEST_SOCKET_PATH}.`);
}

/** Where server and client meet when told nothing else: in a private folder of the user's. */
export function defaultSocketPath(): string {
  const { XDG_RUNTIME_DIR, TMPDIR } = process.env;
  return path.join(XDG_RUNTIME_DIR || TMPDIR || '/tmp', `sockctl-${ownUid()}`, SOCKET_NAME);
}

/** Anyone can make the default folder in a shared temporary one, and would then be sent our secrets. */
export function refuseForeignDefault(socket: string): void {
  if (socket !== defaultSocketPath()) return;
  const present = [socket, path.dirname(socket)].find((target) => fs.existsSync(target));
  const advice = (): string =>
    "In a container's volume, give the server another socket path and trustedFolders, and set SOCKCTL_SOCKET to it.";
  if (present) refuseIfSwappable(present, 'default socket', [], advice);
}
