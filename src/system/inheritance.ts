// Keeps from a command what was given to this process alone.
import type { StdioOptions } from 'node:child_process';
import fs from 'node:fs';
import { once } from '../support/lazy.js';
import { CLOSE_ON_EXEC, libc } from './libc.js';
import { listOrEmpty, readOrEmpty } from './reading.js';

type Stdio = Exclude<StdioOptions, string>;

/** Node closes on exec all that it opens, but only the lowest of those that it was started with. */
const inherited = once(() => listOrEmpty('/proc/self/fd').map(Number).filter(leaks));

function leaks(fd: number): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(readOrEmpty(`/proc/self/fdinfo/${fd}`))?.[1];
  return fd > 2 && flags !== undefined && !(Number.parseInt(flags, 8) & CLOSE_ON_EXEC);
}

/** Starts a child with these three streams. Without koffi, it has /dev/null in place of our other descriptors. */
export function withOnly<T>(streams: Stdio, start: (stdio: Stdio) => T): T {
  for (const fd of inherited().filter(leaks)) libc()?.closeOnExec(fd);
  const left = inherited().filter(leaks);
  if (left.length === 0) return start(streams);
  const nothing = fs.openSync('/dev/null', 'r');
  const other = (fd: number): Stdio[number] => (left.includes(fd) ? nothing : 'ignore');
  try {
    return start(Array.from({ length: Math.max(...left) + 1 }, (_, fd) => streams[fd] ?? other(fd)));
  } finally {
    fs.closeSync(nothing);
  }
}

/** With systemd's variables, a program would report in our name, or look for our sockets. */
export function commandEnvironment(): NodeJS.ProcessEnv {
  const isOurs = (name: string): boolean => /^(NOTIFY_SOCKET|LISTEN_(PID|PIDFDID|FDS|FDNAMES))$/.test(name);
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !isOurs(name)));
}
