// The few system calls that Node lacks, through the optional native module.
import { getSystemErrorMap } from 'node:util';
import type { Peer } from '../protocol/call.js';
import { once } from '../support/lazy.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { guardedFromExit } from './exit-guard.js';
import { bindPassedSocketCalls } from './libc-sockets.js';
import { loadKoffi } from './runtime.js';

const DUPLICATE_CLOSE_ON_EXEC = 1030;
const SET_DESCRIPTOR_FLAGS = 2;
export const CLOSE_ON_EXEC = 0o2000000;
/** Linux's limit on the value of an extended attribute, and on the list of their names. */
const ATTRIBUTE_BYTES = 65536;
// These three differ on other systems, and on Linux for a few other processors.
const [SOL_SOCKET, SO_PEERCRED, SO_PEERGROUPS] = [1, 17, 59];
const SUPPORTED = process.platform === 'linux' && ['x64', 'arm64', 'arm', 'ia32', 'riscv64'].includes(process.arch);

/** A file's extended attributes. Each call throws an error with a `code`, as those of `fs` do. */
export type Attributes = ReturnType<typeof bindAttributes>;

/** A search for a package that is not installed is too slow to repeat for each connection. */
const RETRY_MS = 1000;

const bound = once(guardedFromExit(bind));
let failure: { error: unknown; time: number } | undefined;

/** Undefined where the system is not supported, and for as long as the module cannot be loaded. */
export function libc(): ReturnType<typeof bind> | undefined {
  if (!SUPPORTED) return undefined;
  if (failure && !isShortage(failure.error) && performance.now() - failure.time < RETRY_MS) return undefined;
  try {
    const calls = bound();
    failure = undefined;
    return calls;
  } catch (error) {
    failure = { error, time: performance.now() };
    return undefined;
  }
}

/** A sentence to append to a message, if koffi is installed and `libc` gave nothing all the same. */
export function whyNoLibc(): string {
  return failure && codeOf(failure.error) !== 'MODULE_NOT_FOUND' ? ` ${messageOf(failure.error)}` : '';
}

function isShortage(error: unknown): boolean {
  return ['EMFILE', 'ENFILE', 'ENOMEM'].includes(codeOf(error) ?? '');
}

function bind() {
  const koffi = loadKoffi();
  const library = koffi.load(null);
  const fcntl = library.func('int fcntl(int, int, ...)');
  const pipe2 = library.func('int pipe2(void *, int)');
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
  const socketOption = guardedFromExit((fd: number, option: number): number[] | undefined => {
    bytes[0] = words.byteLength;
    if (getsockopt(fd, SOL_SOCKET, option, words, bytes) !== 0) return undefined;
    const values: number[] = [];
    for (let index = 0; index < bytes[0] / 4; index++) values.push(words[index] as number);
    return values;
  });

  // Looking a name up reads a file or asks a directory server, and every audited call wants one.
  const userNames = new Map<number, string | undefined>();
  const lookUpName = guardedFromExit((uid: number) => read(getpwuid(uid))?.name);

  return {
    attributes: bindAttributes(),
    sockets: bindPassedSocketCalls(library),
    pipe(): { readFd: number; writeFd: number } | undefined {
      const ends = new Int32Array(2);
      return pipe2(ends, CLOSE_ON_EXEC) === 0 ? { readFd: ends[0] as number, writeFd: ends[1] as number } : undefined;
    },
    duplicate: (fd: number): number => fcntl(fd, DUPLICATE_CLOSE_ON_EXEC, 'int', 3),
    closeOnExec: (fd: number): void => fcntl(fd, SET_DESCRIPTOR_FLAGS, 'int', 1),
    peerOf(fd: number): Peer | undefined {
      const [pid, uid, gid] = socketOption(fd, SO_PEERCRED) ?? [];
      if (pid === undefined || uid === undefined || gid === undefined) return undefined;
      return { uid, gid, groups: socketOption(fd, SO_PEERGROUPS) ?? [], pid };
    },
    userId: (name: string): number | undefined => read(getpwnam(name))?.id,
    groupId: (name: string): number | undefined => read(getgrnam(name))?.id,
    userName(uid: number): string | undefined {
      if (!userNames.has(uid)) userNames.set(uid, lookUpName(uid));
      return userNames.get(uid);
    },
  };
}

function bindAttributes() {
  const koffi = loadKoffi();
  const library = koffi.load(null);
  const list = library.func('long llistxattr(const char *, void *, size_t)');
  const get = library.func('long lgetxattr(const char *, const void *, void *, size_t)');
  const set = library.func('int lsetxattr(const char *, const void *, const void *, size_t, int)');
  const remove = library.func('int lremovexattr(const char *, const void *)');
  const checked = (result: number): number => {
    if (result >= 0) return result;
    const errno = koffi.errno();
    // Node has no words for some, such as EDQUOT.
    const code = Object.keys(koffi.os.errno).find((name) => koffi.os.errno[name] === errno);
    const [known = code, words = 'refused by the system'] = getSystemErrorMap().get(-errno) ?? [];
    throw Object.assign(new Error(`${known}: ${words}`), { code: known });
  };
  const read = (call: (into: Buffer) => number): Buffer => {
    const into = Buffer.allocUnsafe(ATTRIBUTE_BYTES);
    return into.subarray(0, checked(call(into)));
  };
  // A name is any bytes, and Latin-1 carries them unchanged.
  const bytesOf = (name: string): Buffer => Buffer.from(`${name}\0`, 'latin1');
  return {
    /** Empty on a file system that has none. */
    list(file: string): string[] {
      try {
        const names = read((into) => list(file, into, into.length));
        return names.toString('latin1').split('\0').slice(0, -1);
      } catch (error) {
        if (codeOf(error) === 'ENOTSUP') return [];
        throw error;
      }
    },
    get: (file: string, name: string): Buffer => read((into) => get(file, bytesOf(name), into, into.length)),
    set: (file: string, name: string, value: Buffer): void =>
      void checked(set(file, bytesOf(name), value, value.length, 0)),
    remove: (file: string, name: string): void => void checked(remove(file, bytesOf(name))),
  };
}
