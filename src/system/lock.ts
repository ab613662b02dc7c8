import fs from 'node:fs';
import { failure } from '../support/thrown.js';
import { isTrustedUser } from './folders.js';
import { libc } from './libc.js';

const { O_CREAT, O_NOFOLLOW, O_RDWR } = fs.constants;

/**
 * Takes the lock on a file and returns what releases it. The kernel releases it too when the process
 * ends, so a lock is never stale. The file stays, since removing it would let two hold the lock.
 *
 * @param guarded what the lock is for, such as "The socket /run/a.sock"
 */
export async function takeLock(file: string, guarded: string): Promise<() => void> {
  let fd: number;
  try {
    fd = fs.openSync(file, O_CREAT | O_NOFOLLOW | O_RDWR, 0o600);
  } catch (error) {
    throw failure(`Cannot open the lock file ${file}`, error);
  }
  try {
    if (!isTrustedUser(fs.fstatSync(fd).uid)) throw new Error(`The lock file ${file} belongs to another user.`);
    if (!(libc()?.tryLock(fd) ?? (await lockWithCommand(fd)))) throw await inUse(file, guarded);
    return () => fs.closeSync(fd);
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

/** A lock belongs to the open file, so it outlives the child that takes it. */
async function lockWithCommand(fd: number): Promise<boolean> {
  const { spawnSync } = await import('node:child_process');
  const { status, error } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'ignore', fd] });
  if (error) throw failure('Taking a lock needs the koffi package or the flock command', error);
  return status === 0;
}

async function inUse(file: string, guarded: string): Promise<Error> {
  const { default: cluster } = await import('node:cluster');
  const advice = cluster.isWorker
    ? 'Under node:cluster, create the control plane in the primary only, or give each worker paths of its own.'
    : 'Stop that server, or give this one a path of its own.';
  return new Error(`${guarded} is in use by another server, which holds ${file}. ${advice}`);
}
