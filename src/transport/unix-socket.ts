import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { codeOf, wrapError } from '../support/thrown.js';
import { fileIdentity } from '../system/file-identity.js';
import { prepareFolder } from '../system/folders.js';
import { libc } from '../system/libc.js';
import { takeLock } from '../system/lock.js';
import { preloadPidAt } from '../system/preload-sockets.js';
import { LONGEST_SOCKET_PATH } from '../system/socket-path.js';
import type { UnixEndpoint } from './listener-spec.js';

const DEFAULT_BACKLOG = 4096;

/** Makes the folders, takes the lock and notes it in the endpoint. Returns what releases it. */
export async function lockSocket(endpoint: UnixEndpoint, file: string): Promise<() => void> {
  prepareSocketFolder(endpoint);
  prepareFolder(path.dirname(file), 0o700, 'lock folder', endpoint.trustedFolders);
  const release = await takeLock(file, `The socket ${endpoint.path}`, endpoint.trustedFolders);
  endpoint.lock = { file, identity: fileIdentity(file) };
  return release;
}

export function prepareSocketFolder({ path: socket, mode, trustedFolders }: UnixEndpoint): void {
  prepareFolder(path.dirname(socket), mode & 0o077 ? 0o755 : 0o700, 'socket folder', trustedFolders);
}

/** Makes `server` accept from a socket that a service manager opened, and leaves the socket as it is. */
export async function adoptUnix(server: net.Server, fd: number, backlog = DEFAULT_BACKLOG): Promise<void> {
  const listen = (): void => void server.listen({ fd, backlog, exclusive: true });
  const native = libc();
  if (native) native.sockets.keepBacklog(fd, listen);
  else listen();
  await once(server, 'listening');
}

/**
 * Makes `server` listen at the endpoint's path, which must be free and whose lock the caller must hold.
 * Returns what removes the socket, if by then it is still ours.
 */
export async function bindUnix(server: net.Server, endpoint: UnixEndpoint): Promise<() => void> {
  const ours = await bindPrivately(server, endpoint).catch((error) => {
    server.close();
    throw wrapError(`Cannot listen on ${endpoint.path}`, error);
  });
  return () => {
    const present = fs.lstatSync(endpoint.path, { throwIfNoEntry: false });
    // A successor's socket may get our inode's number once ours is closed, but not its time.
    if (present?.ino === ours.ino && present.mtimeMs === ours.mtimeMs) fs.unlinkSync(endpoint.path);
  };
}

export async function clearStale(socket: string): Promise<void> {
  const present = fs.lstatSync(socket, { throwIfNoEntry: false });
  if (!present) return;
  // The link of sockctl/register gives way to a plane.
  if (preloadPidAt(socket)) return fs.unlinkSync(socket);
  if (!present.isSocket()) throw new Error(`${socket} exists and is not a socket. Move it, or choose another path.`);
  const probe = net.connect(socket);
  const error = await once(probe, 'connect').then(() => undefined, codeOf);
  probe.destroy();
  if (error !== 'ECONNREFUSED') {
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
  let alias: Alias | undefined;
  try {
    if (Buffer.byteLength(hidden) > LONGEST_SOCKET_PATH) alias = shortAliasOf(folder);
    const name = path.join(alias?.path ?? folder, path.basename(hidden));
    await once(server.listen({ path: name, backlog: backlog ?? DEFAULT_BACKLOG, exclusive: true }), 'listening');
    if (gid !== undefined) fs.chownSync(hidden, -1, gid);
    fs.chmodSync(hidden, mode);
    fs.linkSync(hidden, socket);
    return fs.lstatSync(hidden);
  } finally {
    alias?.remove();
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

interface Alias {
  path: string;
  remove(): void;
}

/** Another path to a folder, short enough to bind a socket in. Only Linux has /proc, and elsewhere it is a link. */
function shortAliasOf(folder: string): Alias {
  if (process.platform === 'linux') {
    const fd = fs.openSync(folder, 'r');
    return { path: `/proc/self/fd/${fd}`, remove: () => fs.closeSync(fd) };
  }
  // Not TMPDIR, which is long on macOS.
  const link = `/tmp/sockctl-${crypto.randomUUID()}`;
  fs.symlinkSync(path.resolve(folder), link);
  return { path: link, remove: () => fs.rmSync(link, { force: true }) };
}
