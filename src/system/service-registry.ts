// The list of a user's running services: a private folder with one small file for each process that listens.
import fs from 'node:fs';
import path from 'node:path';
import { orUndefined } from '../support/thrown.js';
import { isMap } from '../support/values.js';
import { isTrustedUser, ownUid, prepareFolder } from './folders.js';
import { startTickOf } from './orphans.js';
import { folderRefusal } from './permission-refusals.js';

const FORMAT = 1;
const LARGEST_ENTRY = 4096;
const ENTRY_SUFFIX = '.service';
/** A name lands on command lines and terminals. */
export const SERVICE_NAME = /^[A-Za-z0-9][\w.@-]{0,63}$/;

export interface RunningService {
  name: string | undefined;
  socket: string;
  pids: number[];
  /** Set if the socket comes from `sockctl/register`. A child has inherited its name. */
  preloaded?: 'app' | 'child' | undefined;
}

interface Entry extends Omit<RunningService, 'pids'> {
  /** The socket that this process itself holds, which in a shared service outlasts a takeover. */
  ownSocket: string;
  pid: number;
  /** Tells the process from a later one with its pid. */
  started: unknown;
  /** A pid means nothing in another namespace. */
  namespace: unknown;
}

/** Returns what removes the entry. Neither throws, since a service runs as well without one. */
export function registerService(
  name: string | undefined,
  socket: string,
  ownSocket = socket,
  preloaded?: Entry['preloaded'],
): () => void {
  const { pid } = process;
  const entry: Entry = {
    name,
    socket,
    ownSocket,
    preloaded,
    pid,
    started: startTickOf(pid),
    namespace: pidNamespace(),
  };
  for (const folder of registryFolders()) {
    orUndefined(() => fs.mkdirSync(folder, 0o700));
    if (!isPrivate(folder)) continue;
    sweep(folder);
    const file = path.join(folder, Buffer.from(ownSocket).toString('base64url') + ENTRY_SUFFIX);
    const remove = (): void => orUndefined(() => fs.unlinkSync(file));
    remove();
    try {
      fs.writeFileSync(file, JSON.stringify({ format: FORMAT, ...entry }), { flag: 'wx', mode: 0o600 });
      return remove;
    } catch {
      remove();
    }
  }
  return () => {};
}

/** A private folder that this process can write to, which may also hold a socket. */
export function writableRegistry(): string | undefined {
  return registryFolders().find((folder) =>
    orUndefined(() => {
      prepareFolder(folder, 0o700, 'folder');
      fs.accessSync(folder, fs.constants.W_OK);
      return isPrivate(folder) && !folderRefusal(folder);
    }),
  );
}

/** Why Node will not let this process register, if it will not. */
export function registryRefusal(): string | undefined {
  const refusals = registryFolders().map(folderRefusal);
  return refusals.every(Boolean) ? refusals[0] : undefined;
}

/** It connects to none of them, so a stuck service is listed as fast as any. */
export function runningServices(): RunningService[] {
  const bySocket = new Map<string, RunningService>();
  for (const { name, socket, ownSocket, pid, preloaded } of registryFolders().filter(isPrivate).flatMap(sweep)) {
    const stats = orUndefined(() => fs.statSync(ownSocket));
    if (!stats?.isSocket() || !isTrustedUser(stats.uid)) continue;
    const other = bySocket.get(socket);
    const pids = [...new Set([...(other?.pids ?? []), pid])].sort((a, b) => a - b);
    bySocket.set(socket, { name: other?.name ?? name, socket, pids, ...(preloaded && { preloaded }) });
  }
  const key = ({ name, socket }: RunningService): string => `${name ?? '~'} ${socket}`;
  return [...bySocket.values()].sort((a, b) => (key(a) < key(b) ? -1 : 1));
}

/** /tmp is first because a service and an operator's shell seldom have the same variables. */
function registryFolders(): string[] {
  const { SOCKCTL_REGISTRY, XDG_RUNTIME_DIR, TMPDIR } = process.env;
  if (SOCKCTL_REGISTRY) return [path.resolve(SOCKCTL_REGISTRY)];
  // A container with a read-only root still has /dev/shm.
  const bases = ['/tmp', XDG_RUNTIME_DIR, TMPDIR, '/dev/shm', '/var/tmp'];
  return [...new Set(bases.flatMap((base) => (base ? path.resolve(base, `sockctl-services-${ownUid()}`) : [])))];
}

function isPrivate(folder: string): boolean {
  const stats = orUndefined(() => fs.lstatSync(folder));
  return stats?.isDirectory() === true && stats.uid === ownUid() && (stats.mode & 0o077) === 0;
}

/** Removes the entries of processes that have ended, and gives the others. */
function sweep(folder: string): Entry[] {
  const namespace = pidNamespace();
  const names = (orUndefined(() => fs.readdirSync(folder)) ?? []).filter((name) => name.endsWith(ENTRY_SUFFIX));
  return names.flatMap((name) => {
    const file = path.join(folder, name);
    const entry = orUndefined(() => readEntry(file));
    if (!entry || entry.namespace !== namespace) return [];
    if (orUndefined(() => process.kill(entry.pid, 0)) && startTickOf(entry.pid) === entry.started) return [entry];
    orUndefined(() => fs.unlinkSync(file));
    return [];
  });
}

function readEntry(file: string): Entry | undefined {
  const stats = fs.lstatSync(file);
  if (!stats.isFile() || stats.size > LARGEST_ENTRY) return undefined;
  const entry: unknown = JSON.parse(fs.readFileSync(file, 'utf8'));
  if (!isMap(entry) || entry.format !== FORMAT) return undefined;
  const { name, socket, ownSocket, pid, started, namespace } = entry;
  if (name !== undefined && (typeof name !== 'string' || !SERVICE_NAME.test(name))) return undefined;
  if (typeof socket !== 'string' || !path.isAbsolute(socket)) return undefined;
  if (typeof ownSocket !== 'string' || !ownSocket.startsWith(socket)) return undefined;
  if (typeof pid !== 'number' || !Number.isInteger(pid) || pid < 1) return undefined;
  const preloaded = entry.preloaded === 'app' || entry.preloaded === 'child' ? entry.preloaded : undefined;
  return { name, socket, ownSocket, preloaded, pid, started, namespace };
}

function pidNamespace(): string | undefined {
  return orUndefined(() => fs.readlinkSync('/proc/self/ns/pid'));
}
