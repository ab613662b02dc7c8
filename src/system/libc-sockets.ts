// The system calls for a socket that another process opened.
import { guardedFromExit } from './exit-guard.js';

const [AF_UNIX, SOCK_STREAM, SOCK_DGRAM, CLOSE_ON_EXEC, NON_BLOCKING] = [1, 1, 2, 0o2000000, 0o4000];
const [SOL_SOCKET, SO_TYPE, SO_ACCEPTCONN] = [1, 3, 30];
const [SET_FLAGS, DUPLICATE_CLOSE_ON_EXEC] = [4, 1030];
/** `struct sockaddr_un` is the family and then the path. */
const [FAMILY_BYTES, ADDRESS_BYTES] = [2, 110];

export function bindPassedSocketCalls(library: { func(declaration: string): (...args: unknown[]) => number }) {
  const socket = library.func('int socket(int, int, int)');
  const bind = library.func('int bind(int, void *, uint32_t)');
  const getsockname = library.func('int getsockname(int, void *, void *)');
  const getsockopt = library.func('int getsockopt(int, int, int, void *, void *)');
  const fcntl = library.func('int fcntl(int, int, ...)');
  const dup3 = library.func('int dup3(int, int, int)');
  const sendto = library.func('long sendto(int, const char *, size_t, int, void *, uint32_t)');
  const close = library.func('int close(int)');
  const option = (fd: number, name: number): number | undefined => {
    const value = new Int32Array(1);
    return getsockopt(fd, SOL_SOCKET, name, value, Uint32Array.of(value.byteLength)) === 0 ? value[0] : undefined;
  };
  return {
    /** Undefined unless the descriptor is a listening Unix stream socket with a path. */
    listeningPath(fd: number): string | undefined {
      if (option(fd, SO_TYPE) !== SOCK_STREAM || !option(fd, SO_ACCEPTCONN)) return undefined;
      const address = new Uint16Array(ADDRESS_BYTES / 2);
      if (getsockname(fd, address, Uint32Array.of(ADDRESS_BYTES)) !== 0 || address[0] !== AF_UNIX) return undefined;
      return Buffer.from(address.buffer, FAMILY_BYTES).toString().split('\0')[0] || undefined;
    },
    /** Tells whether it was sent. */
    sendDatagram(path: string, text: string): boolean {
      const address = Buffer.concat([Buffer.from(Uint16Array.of(AF_UNIX).buffer), Buffer.from(path)]);
      const fd = socket(AF_UNIX, SOCK_DGRAM | CLOSE_ON_EXEC | NON_BLOCKING, 0);
      const isSent = sendto(fd, text, Buffer.byteLength(text), 0, address, address.length) >= 0;
      close(fd);
      return isSent;
    },
    /**
     * Node calls listen(2) on a socket that it is given, which resets the backlog, and the kernel does not tell
     * the old one across network namespaces. So a spare socket has the descriptor's number while `listen` runs.
     * Node starts to poll that number only on the next turn of its loop.
     */
    keepBacklog: guardedFromExit((fd: number, listen: () => void): void => {
      const real = fcntl(fd, DUPLICATE_CLOSE_ON_EXEC, 'int', 3);
      const spare = socket(AF_UNIX, SOCK_STREAM | CLOSE_ON_EXEC, 0);
      // Given a family alone, the kernel picks a name outside the file system.
      const isReady = real >= 0 && bind(spare, Uint16Array.of(AF_UNIX), FAMILY_BYTES) === 0;
      try {
        if (isReady) dup3(spare, fd, CLOSE_ON_EXEC);
        listen();
      } finally {
        if (isReady) dup3(real, fd, CLOSE_ON_EXEC);
        fcntl(fd, SET_FLAGS, 'int', NON_BLOCKING);
        close(real);
        close(spare);
      }
    }),
  };
}
