// The log's way to standard error. Whoever reads that may stall or go, which must neither stop nor end the process.
import fs from 'node:fs';
import { once } from './lazy.js';
import { onExit } from './listeners.js';
import { codeOf, orUndefined } from './thrown.js';

const MOST_WAITING_BYTES = 1024 * 1024;
const RETRY_MS = 20;
const EXIT_GRACE_MS = 1000;
const PINO_LEVELS = { info: 30, warn: 40, error: 50 };

/** A line as pino writes it, for where pino cannot be used. */
export function plainLine(level: keyof typeof PINO_LEVELS, fields: object, msg: string): string {
  const head = { level: PINO_LEVELS[level], time: new Date().toISOString(), pid: process.pid, name: 'sockctl' };
  const withErrors = (_key: string, value: unknown): unknown =>
    value instanceof Error ? { type: value.name, message: value.message, stack: value.stack } : value;
  const line = orUndefined(() => JSON.stringify({ ...head, ...fields, msg }, withErrors));
  return `${line ?? JSON.stringify({ ...head, msg })}\n`;
}

/** Writes each line at once if the reader keeps up. Otherwise lines wait, and those that do not fit are counted. */
class Stderr {
  readonly #write = nonBlockingWriter();
  readonly #waiting: Buffer[] = [];
  #waitingBytes = 0;
  #dropped = 0;
  #retry: NodeJS.Timeout | undefined;

  constructor() {
    onExit(() => this.#flushBeforeExit());
  }

  write(line: string): void {
    // Dropping goes on until the reader has caught up, so that the log has one gap, with the count in its place.
    if (this.#dropped > 0 || this.#waitingBytes >= MOST_WAITING_BYTES) this.#dropped++;
    else this.#add(line);
    this.#flush();
  }

  #add(line: string): void {
    const bytes = Buffer.from(line);
    this.#waiting.push(bytes);
    this.#waitingBytes += bytes.length;
  }

  #flush(): void {
    for (let bytes = this.#waiting[0]; bytes; bytes = this.#waiting[0]) {
      const written = this.#writeSome(bytes);
      this.#waitingBytes -= written;
      if (written < bytes.length) {
        this.#waiting[0] = bytes.subarray(written);
        this.#retry ??= setTimeout(() => {
          this.#retry = undefined;
          this.#flush();
        }, RETRY_MS).unref();
        return;
      }
      this.#waiting.shift();
      if (this.#waiting.length === 0 && this.#dropped > 0) this.#reportDropped();
    }
  }

  /** A line that can never be written counts as done. */
  #writeSome(bytes: Buffer): number {
    try {
      return this.#write(bytes);
    } catch (error) {
      return codeOf(error) === 'EAGAIN' ? 0 : bytes.length;
    }
  }

  #reportDropped(): void {
    const dropped = this.#dropped;
    this.#dropped = 0;
    const msg = `${dropped} log lines were dropped, since standard error was not being read`;
    this.#add(plainLine('warn', { dropped }, msg));
  }

  #flushBeforeExit(): void {
    const end = performance.now() + EXIT_GRACE_MS;
    for (this.#flush(); this.#waiting.length > 0 && performance.now() < end; this.#flush())
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
  }
}

/** Whether a descriptor blocks is shared with each process that has inherited it, and any of them may change that. */
function nonBlockingWriter(): (bytes: Buffer) => number {
  const { O_WRONLY, O_NONBLOCK, O_NOCTTY } = fs.constants;
  try {
    const stats = fs.fstatSync(2);
    if (stats.isFile()) return (bytes) => fs.writeSync(2, bytes);
    // Linux opens a pipe or a terminal anew, with flags that are ours alone.
    const own = fs.openSync('/proc/self/fd/2', O_WRONLY | O_NONBLOCK | O_NOCTTY);
    return (bytes) => fs.writeSync(own, bytes);
  } catch {
    return (bytes) => {
      // Node has made a socket or a pipe non-blocking, but starting a child that inherits it undoes that.
      const { isTTY, _handle: handle } = process.stderr as { isTTY?: boolean; _handle?: StreamHandle };
      if (!isTTY) handle?.setBlocking?.(false);
      return fs.writeSync(2, bytes);
    };
  }
}

interface StreamHandle {
  setBlocking?(isBlocking: boolean): void;
}

/** Standard error, for pino. */
export const stderrDestination: () => { write(line: string): void } = once(() => new Stderr());
