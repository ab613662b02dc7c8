// The names of the sockets of `sockctl/register`.
import fs from 'node:fs';
import path from 'node:path';
import { orUndefined } from '../support/thrown.js';

/** What each process's socket for a path starts with. A dot and the pid follow. */
export function preloadSocketsAt(socket: string): string {
  return `${socket}.pid`;
}

/** The process whose socket a path leads to, if it is a link to one of those. */
export function preloadPidAt(socket: string): number | undefined {
  const [, base, pid] = /^(.*)\.(\d+)$/.exec(orUndefined(() => fs.readlinkSync(socket)) ?? '') ?? [];
  return base === preloadSocketsAt(path.basename(socket)) ? Number(pid) : undefined;
}
