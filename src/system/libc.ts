// The few system calls that Node lacks, through the optional native module.
import type { Peer } from '../protocol/call.js';
import { lazy, once } from '../support/lazy.js';

const LOCK_EXCLUSIVE_NOW = 2 | 4;
const DUPLICATE_CLOSE_ON_EXEC = 1030;
// These three differ on other systems, and on Linux for a few other processors.
const [SOL_SOCKET, SO_PEERCRED, SO_PEERGROUPS] = [1, 17, 59];
const SUPPORTED = process.platform === 'linux' && ['x64', 'arm64', 'arm', 'ia32', 'riscv64'].includes(process.arch);

export interface Libc {
  /** Takes an exclusive lock, unless another holds one. */
  tryLock(fd: number): boolean;
  duplicate(fd: number): number;
  peerOf(fd: number): Peer | undefined;
  userId(name: string): number | undefined;
  groupId(name: string): number | undefined;
  userName(uid: number): string | undefined;
}

/** Undefined where the module is missing or the system is not supported. */
export const libc = once((): Libc | undefined => {
  try {
    return SUPPORTED ? bind() : undefined;
  } catch {
    return undefined;
  }
});

function bind(): Libc {
  const koffi = lazy.koffi();
  const library = koffi.load(null);
  const flock = library.func('int flock(int, int)');
  const fcntl = library.func('int fcntl(int, int, ...)');
  const getsockopt = library.func('int getsockopt(int, int, int, void *, void *)');
  const getpwnam = library.func('void *getpwnam(const char *)');
  const getpwuid = library.func('void *getpwuid(uint32_t)');
  const getgrnam = library.func('void *getgrnam(const char *)');
  // `struct passwd` and `struct group` start alike.
  const account = koffi.struct({ name: 'const char *', password: 'const char *', id: 'uint32_t' });
  const read = (pointer: unknown): { name: string; id: number } | undefined =>
    pointer ? koffi.decode(pointer, account) : undefined;

  const words = new Uint32Array(65536);
  const bytes = new Uint32Array(1);
  const socketOption = (fd: number, option: number): number[] | undefined => {
    bytes[0] = words.byteLength;
    if (getsockopt(fd, SOL_SOCKET, option, words, bytes) !== 0) return undefined;
    const values: number[] = [];
    for (let index = 0; index < bytes[0] / 4; index++) values.push(words[index] as number);
    return values;
  };

  // Looking a name up reads a file or asks a directory server, and every audited call wants one.
  const userNames = new Map<number, string | undefined>();

  return {
    tryLock: (fd) => flock(fd, LOCK_EXCLUSIVE_NOW) === 0,
    duplicate: (fd) => fcntl(fd, DUPLICATE_CLOSE_ON_EXEC, 'int', 3),
    peerOf(fd) {
      const [pid, uid, gid] = socketOption(fd, SO_PEERCRED) ?? [];
      if (pid === undefined || uid === undefined || gid === undefined) return undefined;
      return { uid, gid, groups: socketOption(fd, SO_PEERGROUPS) ?? [], pid };
    },
    userId: (name) => read(getpwnam(name))?.id,
    groupId: (name) => read(getgrnam(name))?.id,
    userName(uid) {
      if (!userNames.has(uid)) userNames.set(uid, read(getpwuid(uid))?.name);
      return userNames.get(uid);
    },
  };
}
