import type { spawn as Spawn } from 'node:child_process';
import fs from 'node:fs';
import type { Readable, Writable } from 'node:stream';
import { withOnly } from './inheritance.js';
import { libc } from './libc.js';

/** The first `cat` ends when we stop reading or die. The second ends when the last writer has gone. */
const RELAY = 'cat; exec cat >/dev/null';

export interface OutputRelay {
  /** What to give a command as its stdout or stderr. */
  input: number | Writable;
  output: Readable;
  /** Closes our copy of `input`. */
  closeInput(): void;
}

/**
 * Starts a small process that passes a command's output on to us, and throws it away once we stop reading.
 * Whatever the command leaves running can so write for ever, whether or not we live. Undefined with no shell.
 */
export function startRelay(spawn: typeof Spawn): OutputRelay | undefined {
  // What Node calls a pipe is a socket, which a script cannot open as /dev/stderr.
  const pipe = libc()?.pipe();
  let relay: OutputRelay | undefined;
  try {
    const child = withOnly([pipe?.readFd ?? 'pipe', 'pipe', 'ignore'], (stdio) =>
      spawn('/bin/sh', ['-c', RELAY], {
        cwd: '/',
        env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? '/bin'}` },
        stdio,
        detached: true,
      }),
    );
    child.on('error', () => {}).unref();
    if (child.pid === undefined) return undefined;
    relay = {
      input: pipe?.writeFd ?? (child.stdin as Writable),
      output: child.stdout as Readable,
      closeInput: () => (pipe ? fs.closeSync(pipe.writeFd) : child.stdin?.destroy()),
    };
    return relay;
  } finally {
    if (pipe) fs.closeSync(pipe.readFd);
    if (pipe && !relay) fs.closeSync(pipe.writeFd);
  }
}
