import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { codeOf, failure } from '../support/thrown.js';
import { LONGEST_SOCKET_PATH } from '../system/socket-path.js';
import type { UnixEndpoint } from './listener-spec.js';

/**
 * Makes `server` listen at the endpoint's path, whose lock the caller must hold. Returns what removes
 * the socket, if by then it is still ours.
 */
export async function bindUnix(server: net.Server, endpoint: UnixEndpoint): Promise<() => void> {
  if (endpoint.fd !== undefined) {
    await once(server.listen({ fd: endpoint.fd, exclusive: true }), 'listening');
    return () => {};
  }
  await clearStale(endpoint.path);
  const ours = await bindPrivately(server, endpoint).catch((error) => {
    throw failure(`Cannot listen on ${endpoint.path}`, error);
  });
  return () => {
    const present = fs.lstatSync(endpoint.path, { throwIfNoEntry: false });
    // A successor's socket may get our inode's number once ours is closed, but not its time.
    if (present?.ino === ours.ino && present.mtimeMs === ours.mtimeMs) fs.unlinkSync(endpoint.path);
  };
}

async function clearStale(socket: string): Promise<void> {
  const present = fs.lstatSync(socket, { throwIfNoEntry: false });
  if (!present) return;
  if (!present.isSocket()) throw new Error(`${socket} exists and is not a socket. Move it, or choose another path.`);
  const probe = net.connect(socket);
  const refusal = await once(probe, 'connect').then(() => undefined, codeOf);
  probe.destroy();
  if (refusal !== 'ECONNREFUSED') {
    throw new Error(`Another server is listening on ${socket}. Stop it, or choose another path.`);
  }
  fs.unlinkSync(socket);
}

/**
 * Binds inside a folder that only we can enter and links the socket into place, so that it has its
 * mode from the first moment that anyone can reach it. It also keeps Node, which unlinks the name
 * that it bound when it closes, from removing a successor's socket.
 */
async function bindPrivately(
  server: net.Server,
  { path: socket, mode, gid, backlog }: UnixEndpoint,
): Promise<fs.Stats> {
  const folder = fs.mkdtempSync(`${path.dirname(socket)}/.`);
  const hidden = path.join(folder, path.basename(folder));
  let folderFd: number | undefined;
  try {
    if (Buffer.byteLength(hidden) > LONGEST_SOCKET_PATH) folderFd = fs.openSync(folder, 'r');
    const name = folderFd === undefined ? hidden : `/proc/self/fd/${folderFd}/${path.basename(hidden)}`;
    await once(server.listen({ path: name, backlog: backlog ?? 4096, exclusive: true }), 'listening');
    if (gid !== undefined) fs.chownSync(hidden, -1, gid);
    fs.chmodSync(hidden, mode);
    fs.linkSync(hidden, socket);
    return fs.lstatSync(hidden);
  } finally {
    if (folderFd !== undefined) fs.closeSync(folderFd);
    fs.rmSync(folder, { recursive: true, force: true });
  }
}
