// Socket activation, as sd_listen_fds(3) describes it.
import fs from 'node:fs';
import path from 'node:path';
import { orUndefined } from '../support/thrown.js';
import { fileIdentity } from './file-identity.js';
import { libc } from './libc.js';
import { readOrEmpty } from './reading.js';

const FIRST_PASSED_FD = 3;
/** A bound on the work that a mistaken `LISTEN_FDS` can cause. */
const MOST_PASSED = 65536;

export interface PassedSocket {
  fd: number;
  /** Undefined for all but a listening Unix stream socket with a path, which is the only kind that we serve. */
  path: string | undefined;
}

/** What a service manager opened for this very process. A child that inherits the variables has none. */
export function passedSockets(): PassedSocket[] {
  const { LISTEN_PID, LISTEN_FDS = '' } = process.env;
  if (Number(LISTEN_PID) !== process.pid || !/^\d+$/.test(LISTEN_FDS)) return [];
  const pathOf = libc()?.sockets.listeningPath ?? listedPath;
  return Array.from({ length: Math.min(Number(LISTEN_FDS), MOST_PASSED) }, (_, at) => {
    const fd = FIRST_PASSED_FD + at;
    const bound = pathOf(fd);
    return { fd, path: bound && path.resolve(bound) };
  });
}

/** The passed socket that a path leads to, by whatever links or mounts. */
export function passedSocketAt(socket: string): PassedSocket | undefined {
  // A sandbox may hide the file, and then only its name is left to compare.
  const identify = (file: string): string => fileIdentity(file) ?? realName(path.resolve(file));
  return passedSockets().find((passed) => passed.path && identify(passed.path) === identify(socket));
}

/** Resolves the links in as much of the path as can be seen. */
function realName(file: string): string {
  const parent = path.dirname(file);
  if (parent === file) return file;
  return orUndefined(() => fs.realpathSync(file)) ?? path.join(realName(parent), path.basename(file));
}

/** Without the native module: the kernel lists sockets by inode, in the network namespace of their maker. */
function listedPath(fd: number): string | undefined {
  const inode = orUndefined(() => fs.fstatSync(fd).ino);
  if (inode === undefined) return undefined;
  // The flags say that it listens, and the type that it is a stream.
  const row = new RegExp(`^(?:\\S+ +){3}00010000 0001 \\S+ +${inode} ([^@].*)$`, 'm');
  return ['self', process.ppid, 1].map((pid) => row.exec(readOrEmpty(`/proc/${pid}/net/unix`))?.[1]).find(Boolean);
}
