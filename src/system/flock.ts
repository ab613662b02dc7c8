// The ways to reach flock(2), which Node lacks. All take the same lock, so processes need not agree on one.
import type { StdioOptions } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { getSystemErrorName } from 'node:util';
import { once } from '../support/lazy.js';
import { codeOf, orUndefined, wrapError } from '../support/thrown.js';
import { guardedFromExit } from './exit-guard.js';
import { permissionRefusal } from './permission-refusals.js';
import { loadKoffi } from './runtime.js';

const LOCK_EXCLUSIVE_NOW = 2 | 4;
/** Darwin's flag for open(2) to take the lock. Node hands it on, and has no name for it. */
const O_EXLOCK = 0x20;
/** Exits with the errno if it fails. */
const PERL_FLOCK = `open(my $file, '<&=', 3) or die; flock($file, ${LOCK_EXCLUSIVE_NOW}) or die`;

type Release = () => void;

const nativeFlock = once((): ((fd: number, operation: number) => number) =>
  loadKoffi().load(null).func('int flock(int, int)'),
);

/**
 * Takes an exclusive lock on an open file or folder. To release it, call the result and close the descriptor.
 * Undefined if another holds the lock.
 */
export async function tryLock(fd: number, file: string): Promise<Release | undefined> {
  if (process.platform === 'darwin') {
    const holder = openLocked(file);
    if (holder === undefined) return undefined;
    // A system that does not know the flag ignores it, so the lock counts only if it keeps us out too.
    let isLocked = false;
    try {
      const second = openLocked(file);
      if (second !== undefined) fs.closeSync(second);
      isLocked = second === undefined;
    } finally {
      if (!isLocked) fs.closeSync(holder);
    }
    if (isLocked) return () => fs.closeSync(holder);
  }
  return (guardedFromExit(lockNatively)(fd, file) ?? (await lockWithCommand(fd, file))) ? () => {} : undefined;
}

function openLocked(file: string): number | undefined {
  try {
    return fs.openSync(file, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | O_EXLOCK);
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return undefined;
    throw wrapError(`Cannot lock ${file}`, error);
  }
}

/** Undefined without koffi. Unlike the calls in libc.ts, this one is the same on every Unix. */
function lockNatively(fd: number, file: string): boolean | undefined {
  const flock = orUndefined(nativeFlock);
  if (!flock) return undefined;
  if (flock(fd, LOCK_EXCLUSIVE_NOW) === 0) return true;
  const errno = loadKoffi().errno();
  if (errno === os.constants.errno.EWOULDBLOCK) return false;
  throw new Error(`Cannot lock ${file}: ${getSystemErrorName(-errno)}. Put it on a file system that has locks.`);
}

/** A lock belongs to the open file, so it outlives the child that takes it. */
async function lockWithCommand(fd: number, file: string): Promise<boolean> {
  if (permissionRefusal('child')) {
    throw new Error(
      `Cannot lock ${file}, which keeps a second server out: under Node's permission model that takes ` +
        '--allow-addons with the koffi package, or --allow-child-process with the flock command. Allow one of them.',
    );
  }
  const { spawnSync } = await import('node:child_process');
  const stdio: StdioOptions = ['ignore', 'ignore', 'ignore', fd];
  const { status, error } = spawnSync('flock', ['-n', '3'], { stdio });
  if (!error) return status === 0;
  // macOS has no flock command, and comes with this perl.
  const perl = spawnSync('/usr/bin/perl', ['-e', PERL_FLOCK], { stdio, env: {} });
  if (perl.status === 0 || perl.status === os.constants.errno.EWOULDBLOCK) return perl.status === 0;
  const hint = 'permission' in process ? ", and koffi needs Node's --allow-addons" : '';
  throw wrapError(`Taking a lock needs the koffi package or the flock command${hint}`, error);
}
