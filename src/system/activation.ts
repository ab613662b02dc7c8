import fs from 'node:fs';

const FIRST_PASSED_FD = 3;

/** The Unix sockets that a service manager opened for this process (`LISTEN_FDS`), by path. */
export function activatedSockets(): Map<string, number> {
  const { LISTEN_PID, LISTEN_FDS } = process.env;
  const sockets = new Map<string, number>();
  if (Number(LISTEN_PID) !== process.pid) return sockets;
  // Node cannot tell the path of a socket, but the kernel lists it by inode.
  const table = fs.readFileSync('/proc/net/unix', 'utf8');
  for (let fd = FIRST_PASSED_FD; fd < FIRST_PASSED_FD + Number(LISTEN_FDS); fd++) {
    const path = new RegExp(`^(?:\\S+ +){6}${fs.fstatSync(fd).ino} (/.*)$`, 'm').exec(table)?.[1];
    if (path) sockets.set(path, fd);
  }
  return sockets;
}
