import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { libc } from '../system/libc.js';

/** Tells the service manager that the daemon is ready, if one asks to be told, as sd_notify(3) describes. */
export async function notifyReady(): Promise<void> {
  const socket = process.env.NOTIFY_SOCKET;
  if (socket && !libc()?.sockets.sendDatagram(socket.replace(/^@/, '\0'), 'READY=1'))
    await promisify(execFile)('systemd-notify', ['--ready']);
}
