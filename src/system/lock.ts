import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { wrapError } from '../support/thrown.js';
import { tryLock } from './flock.js';
import { isInTrustedFolder, isTrustedUser, type TrustedFolders, trustAdvice } from './folders.js';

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
    const release = await tryLock(fd, file);
    if (!release) throw inUse(file, guarded);
    return () => {
      release();
      fs.closeSync(fd);
    };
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
  let release: (() => void) | undefined;
  try {
    const deadline = performance.now() + LONGEST_WAIT_MS;
    for (release = await tryLock(fd, folder); !release; release = await tryLock(fd, folder)) {
      if (performance.now() > deadline)
        throw new Error(`Another process has held the lock on ${folder} for ${LONGEST_WAIT_MS / 1000} seconds.`);
      await sleep(RETRY_MS);
    }
    return await work();
  } finally {
    release?.();
    fs.closeSync(fd);
  }
}

function inUse(file: string, guarded: string): InUseError {
  const advice =
    'Stop that server, or give this one a path of its own. If both are processes of one service, pass shared: true ' +
    'to createControlPlane in each, or under node:cluster create the control plane in the primary only.';
  return new InUseError(`${guarded} is in use by another server, which holds ${file}. ${advice}`);
}
