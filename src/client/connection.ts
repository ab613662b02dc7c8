import net from 'node:net';
import { setLongTimeout } from '../support/long-timeout.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { isListening, privateSocketsOf } from '../system/process-sockets.js';
import { refuseForeignDefault } from '../system/socket-path.js';
import { DocumentFramer } from '../transport/framing/documents.js';
import { ConditionVariable } from './condition-variable.js';
import { ConnectionError, TimeoutError } from './errors.js';

const RETRY_MS = 10;
/** How long a shared service may take to have a leader again. */
const TAKEOVER_MS = 3000;
const TAKEOVER_POLL_MS = 40;
const NO_LEADER = ['ENOENT', 'ECONNREFUSED', 'ECONNRESET'];

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such socket',
  ECONNREFUSED: 'nothing is listening there',
  EACCES: 'this user may not open it',
};

/** One connection, as messages of text. It reads only when asked, so a slow reader holds the server back. */
export class ClientConnection {
  readonly #framer = new DocumentFramer();
  #socket: net.Socket | undefined;
  /** What was sent before the connection was made. */
  #unsent: string | undefined = '';
  /** What may be sent on a new connection if this one is lost. */
  #repeatable: string | undefined;
  /** A request that changes nothing. It goes a third time only if no server has read it. */
  #read: string | undefined;
  #takeoverDeadline: number | undefined;
  #hasEnded = false;
  /** The error that ended the connection, if one did. */
  #cause: Error | undefined;
  #ended: { error: unknown } | undefined;
  readonly #changed = new ConditionVariable();
  #cancelLimit: (() => void) | undefined;

  constructor(
    private readonly path: string,
    private readonly onClose: () => void = () => {},
  ) {}

  connect(): void {
    if (this.#ended) return;
    // A bare number would be taken for a port, were it not named as a path.
    const socket = net.connect({ path: this.path }, () => this.#begin(socket));
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => {
      this.#repeatable = this.#read = undefined;
      this.#framer.push(chunk);
      if (!this.#changed.notifyAll()) socket.pause();
    });
    socket.on('end', () => this.#onLoss(socket));
    socket.on('error', (error) => {
      const code = codeOf(error) ?? '';
      // A server that has refused us may close before it has read, and its reason is still to be handed out.
      if (this.#unsent === undefined) this.#onLoss(socket, error);
      else if (code === 'EAGAIN') setTimeout(() => this.connect(), RETRY_MS);
      else {
        const reason = REASONS[code] ?? messageOf(error);
        const fail = (): void =>
          this.close(new ConnectionError(`Cannot reach ${this.path}: ${reason}.`, { cause: error }));
        if (NO_LEADER.includes(code)) void this.#awaitLeader(fail);
        else fail();
      }
    });
  }

  /** Lets what has been queued go to the next leader too, if this one ends without a word. It must change nothing. */
  allowRepeat(): void {
    this.#repeatable = this.#read = this.#unsent;
  }

  /** It never half-closes, since Traffic Server may then not answer. */
  send(text: string): void {
    if (this.#unsent === undefined) this.#socket?.write(text);
    else this.#unsent += text;
  }

  /** The next message, or undefined once the server has closed. */
  async receive(): Promise<string | undefined> {
    for (;;) {
      if (this.#ended) throw this.#ended.error;
      const frame = this.#framer.next();
      if (frame) return frame.bytes.toString('utf8', frame.start, frame.end);
      if (this.#hasEnded && (this.#framer.begun || this.#cause)) throw this.lost();
      if (this.#hasEnded) return undefined;
      this.#socket?.resume();
      await this.#changed.wait();
    }
  }

  /** Gives up this long from now, in place of any earlier limit. Infinity lifts the limit. */
  limit(timeoutMs: number): void {
    this.#cancelLimit?.();
    if (timeoutMs === Number.POSITIVE_INFINITY || this.#ended) return;
    const message = `No reply came from ${this.path} within ${timeoutMs} ms. The call may still take effect.`;
    this.#cancelLimit = setLongTimeout(() => this.close(new TimeoutError(message)), timeoutMs);
  }

  lost(): ConnectionError {
    const message = `The connection to ${this.path} was lost. A call in progress may or may not have taken effect.`;
    return new ConnectionError(message, { cause: this.#cause });
  }

  /** @param error what `receive` throws from now on */
  close(error?: unknown): void {
    if (this.#ended) return;
    this.#ended = { error };
    this.#cancelLimit?.();
    this.#socket?.destroy();
    this.#changed.notifyAll();
    this.onClose();
  }

  #begin(socket: net.Socket): void {
    try {
      refuseForeignDefault(this.path);
      socket.write(this.#unsent ?? '');
      // A write that fails at once has handed nothing over.
      if (socket.errored) this.#repeatable = this.#unsent;
      this.#unsent = undefined;
    } catch (error) {
      this.close(new ConnectionError(messageOf(error), { cause: error }));
    }
  }

  #onLoss(socket: net.Socket, cause?: Error): void {
    if (socket !== this.#socket) return;
    // A leader that is dying may still take a connection, and resets it with the request unread.
    const again = this.#repeatable ?? (codeOf(cause) === 'ECONNRESET' ? this.#read : undefined);
    if (again === undefined) {
      this.#end(cause);
      return;
    }
    // Only once, in case it is this very call that ends each leader.
    this.#repeatable = this.#socket = undefined;
    this.#unsent = again;
    socket.destroy();
    void this.#awaitLeader(() => this.#end(cause));
  }

  /** Connects again shortly, if the socket is a shared service's and one of its processes is left to take over. */
  async #awaitLeader(giveUp: () => void): Promise<void> {
    this.#takeoverDeadline ??= performance.now() + TAKEOVER_MS;
    const candidates = performance.now() < this.#takeoverDeadline ? privateSocketsOf(this.path) : [];
    for (const { socket } of candidates) {
      if (this.#ended) return;
      if (await isListening(socket)) return void setTimeout(() => this.connect(), TAKEOVER_POLL_MS);
    }
    giveUp();
  }

  #end(cause?: Error): void {
    this.#hasEnded = true;
    this.#cause ??= cause;
    this.#changed.notifyAll();
  }
}
