import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { wrapError } from '../support/thrown.js';
import { isInTrustedFolder, isTrustedUser, type TrustedFolders, trustAdvice } from './folders.js';
import { libc } from './libc.js';

const { O_CREAT, O_NOFOLLOW, O_RDWR } = fs.constants;
const LONGEST_WAIT_MS = 30_000;
const RETRY_MS = 20;

/** Another process holds the lock. */
export class InUseError extends Error {}

/**
 * Takes the lock on a file and returns what releases it. The kernel releases it too when the process
 * ends, so a lock is never stale. The file stays, since removing it would let two hold the lock.
 *
 * @param guarded what the lock is for, such as "The socket /run/a.sock"
 */
export async function takeLock(file: string, guarded: string, trusted: TrustedFolders = []): Promise<() => void> {
  let fd: number;
  try {
    fd = fs.openSync(file, O_CREAT | O_NOFOLLOW | O_RDWR, 0o600);
  } catch (error) {
    throw wrapError(`Cannot open the lock file ${file}`, error);
  }
  try {
    if (!isTrustedUser(fs.fstatSync(fd).uid) && !isInTrustedFolder(file, trusted))
      throw new Error(`The lock file ${file} belongs to another user. ${trustAdvice(path.dirname(file))}`);
    if (!(await tryLock(fd))) throw inUse(file, guarded);
    return () => fs.closeSync(fd);
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

/**
 * Waits for the lock on a folder, and holds it during `work`. A file that is replaced by a rename cannot carry its own
 * lock, and this leaves no lock file behind.
 */
export async function withFolderLock<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const fd = fs.openSync(folder, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY);
  try {
    const deadline = performance.now() + LONGEST_WAIT_MS;
    while (!(await tryLock(fd))) {
      if (performance.now() > deadline)
        throw new Error(`Another process has held the lock on ${folder} for ${LONGEST_WAIT_MS / 1000} seconds.`);
      await sleep(RETRY_MS);
    }
    return await work();
  } finally {
    fs.closeSync(fd);
  }
}

async function tryLock(fd: number): Promise<boolean> {
  return libc()?.tryLock(fd) ?? lockWithCommand(fd);
}

/** A lock belongs to the open file, so it outlives the child that takes it. */
async function lockWithCommand(fd: number): Promise<boolean> {
  const { spawnSync } = await import('node:child_process');
  const { status, error } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'ignore', fd] });
  if (error) throw wrapError('Taking a lock needs the koffi package or the flock command', error);
  return status === 0;
}

function inUse(file: string, guarded: string): InUseError {
  const advice =
    'Stop that server, or give this one a path of its own. If both are processes of one service, pass shared: true ' +
    'to createControlPlane in each, or under node:cluster create the control plane in the primary only.';
  return new InUseError(`${guarded} is in use by another server, which holds ${file}. ${advice}`);
}
