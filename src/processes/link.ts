import type net from 'node:net';
import { deserialize, serialize } from 'node:v8';
import { ExecutionError, type Problem } from '../protocol/errors.js';
import { messageOf } from '../support/thrown.js';

const LENGTH_BYTES = 4;
const PING_MS = 100;

/** What one end does for the other. The signal is aborted if the caller gives up. */
export type LinkMethods = Record<string, (args: never, signal: AbortSignal) => unknown>;

/** The other process has not answered a ping, so it is stuck or stopped. It may still act on the request. */
export class SilentError extends Error {}

/** The connection ended before the answer came. */
export class LinkClosedError extends Error {}

interface Thrown {
  message: string;
  isTypeError: boolean;
  problems: readonly Problem[] | undefined;
}

type Message =
  | [type: 'request', id: number, method: string, args: unknown]
  | [type: 'result', id: number, value: unknown]
  | [type: 'error', id: number, thrown: Thrown]
  | [type: 'cancel', id: number]
  | [type: 'ping' | 'pong'];

interface Waiting {
  timeoutMs: number;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** The id of a request that wants no answer. */
const NO_ID = 0;

/**
 * A connection between the main threads of two processes of one service, on which each calls the other. Messages
 * are structured clones, so that a value means the same as it would in one process.
 */
export class ProcessLink {
  readonly closed: Promise<void>;
  readonly #waiting = new Map<number, Waiting>();
  readonly #running = new Map<number, AbortController>();
  #lastId = NO_ID;
  #chunks: Buffer[] = [];
  #buffered = 0;
  #needed = LENGTH_BYTES;
  #watch: NodeJS.Timeout | undefined;
  /** Counted in ticks of our own timer, so that a pause of this process is not held against the other. */
  #silentMs = 0;

  constructor(
    private readonly socket: net.Socket,
    private readonly methods: LinkMethods,
  ) {
    socket.unref();
    socket.on('data', (chunk) => this.#read(chunk));
    socket.on('error', () => {});
    this.closed = new Promise((resolve) => {
      socket.on('close', () => {
        for (const { reject } of [...this.#waiting.values()]) reject(new LinkClosedError());
        resolve();
      });
    });
  }

  /**
   * Waits for as long as the other process answers pings, however long its method takes.
   *
   * @param timeoutMs for how long it may be silent
   * @throws SilentError, LinkClosedError, or what the method threw
   */
  request<T>(method: string, args: unknown, timeoutMs: number, signal?: AbortSignal): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.socket.destroyed) throw new LinkClosedError();
      const id = ++this.#lastId;
      this.#send(['request', id, method, args]);
      const cancel = (): void => this.#send(['cancel', id]);
      const ending =
        <V>(settle: (value: V) => void) =>
        (value: V): void => {
          signal?.removeEventListener('abort', cancel);
          this.#waiting.delete(id);
          if (this.#waiting.size === 0) this.#stopWatching();
          if (value instanceof SilentError) cancel();
          settle(value);
        };
      signal?.addEventListener('abort', cancel);
      this.#waiting.set(id, { timeoutMs, resolve: ending(resolve), reject: ending(reject) });
      this.#watch ??= setInterval(() => this.#ping(), PING_MS);
      this.#giveUpIfSilent();
    });
  }

  notify(method: string, args?: unknown): void {
    this.#send(['request', NO_ID, method, args]);
  }

  get isOpen(): boolean {
    return this.socket.writable;
  }

  /** The bytes that the other process has yet to read. */
  get backlog(): number {
    return this.socket.writableLength;
  }

  close(): Promise<void> {
    this.socket.ref();
    // What is corked is still sent, but nothing waits for a process that does not read.
    this.socket.uncork();
    this.socket.destroy();
    return this.closed;
  }

  #send(message: Message): void {
    const body = serialize(message);
    if (!this.socket.writable) return;
    const length = Buffer.allocUnsafe(LENGTH_BYTES);
    length.writeUInt32BE(body.length);
    // The messages of one turn go out in one write, and wake the other process once.
    if (this.socket.writableCorked === 0) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.socket.write(length);
    this.socket.write(body);
  }

  #read(chunk: Buffer): void {
    this.#silentMs = 0;
    this.#chunks.push(chunk);
    this.#buffered += chunk.length;
    if (this.#buffered < this.#needed) return;
    let bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    try {
      for (;;) {
        this.#needed = LENGTH_BYTES + (bytes.length < LENGTH_BYTES ? 0 : bytes.readUInt32BE());
        if (bytes.length < this.#needed) break;
        this.#receive(deserialize(bytes.subarray(LENGTH_BYTES, this.#needed)));
        bytes = bytes.subarray(this.#needed);
      }
    } catch {
      // Whatever is at the other end is no process of ours.
      this.socket.destroy();
    }
    this.#chunks = bytes.length > 0 ? [bytes] : [];
    this.#buffered = bytes.length;
  }

  #receive(message: Message): void {
    if (message[0] === 'request') void this.#answer(message[1], message[2], message[3]);
    else if (message[0] === 'result') this.#waiting.get(message[1])?.resolve(message[2]);
    else if (message[0] === 'error') this.#waiting.get(message[1])?.reject(errorFrom(message[2]));
    else if (message[0] === 'cancel') this.#running.get(message[1])?.abort(new Error('its caller gave up'));
    else if (message[0] === 'ping') this.#send(['pong']);
  }

  async #answer(id: number, name: string, args: unknown): Promise<void> {
    const controller = new AbortController();
    if (id !== NO_ID) this.#running.set(id, controller);
    try {
      const method = Object.hasOwn(this.methods, name) ? this.methods[name] : undefined;
      if (!method) throw new Error(`Process ${process.pid} runs a release of sockctl that does not know ${name}.`);
      const value = await method(args as never, controller.signal);
      if (id !== NO_ID) this.#send(['result', id, value]);
    } catch (error) {
      if (id !== NO_ID) this.#send(['error', id, thrownFrom(error)]);
    } finally {
      this.#running.delete(id);
    }
  }

  #ping(): void {
    if (this.#silentMs === 0) this.#send(['ping']);
    this.#silentMs += PING_MS;
    this.#giveUpIfSilent();
  }

  #giveUpIfSilent(): void {
    if (this.#silentMs <= PING_MS) return;
    for (const { timeoutMs, reject } of [...this.#waiting.values()]) {
      if (this.#silentMs > timeoutMs) reject(new SilentError());
    }
  }

  #stopWatching(): void {
    clearInterval(this.#watch);
    this.#watch = undefined;
  }
}

function thrownFrom(error: unknown): Thrown {
  const problems = error instanceof ExecutionError ? error.problems : undefined;
  return { message: messageOf(error), isTypeError: error instanceof TypeError, problems };
}

function errorFrom({ message, isTypeError, problems }: Thrown): Error {
  if (problems) return new ExecutionError(problems);
  return isTypeError ? new TypeError(message) : new Error(message);
}
