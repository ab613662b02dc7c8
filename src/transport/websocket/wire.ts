import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import type { Frame } from '../../dialects/dialect.js';
import type { Limits } from '../../protocol/limits.js';
import type { Framer } from '../framing/framer.js';
import type { Wire, WireListener } from '../wire.js';

/** Where `ws` holds an unfinished message. It has no public way to tell how much that is, so its version is pinned. */
interface Receiver {
  _messageLength: number;
  _bufferedBytes: number;
  _fragments: unknown[];
  _buffers: unknown[];
}

/** Whole messages that wait their turn, and a count of the bytes of the next one, which `ws` is holding. */
class MessageQueue implements Framer {
  readonly format = 'json';
  readonly howToEnd = 'Send the rest of the WebSocket message.';
  /** As they came over the wire, with the headers of their frames. */
  partialBytes = 0;
  readonly #messages: Frame[] = [];
  #queuedBytes = 0;

  constructor(private readonly receiver: Receiver) {}

  get size(): number {
    return this.#queuedBytes + Math.min(this.partialBytes, this.receiver._messageLength + this.receiver._bufferedBytes);
  }

  get overhead(): number {
    return this.begun ? BYTES_PER_PIECE * (this.receiver._fragments.length + this.receiver._buffers.length) : 0;
  }

  get begun(): boolean {
    return this.partialBytes > 0;
  }

  push(bytes: Buffer, binary = false): void {
    this.#messages.push({ bytes, start: 0, end: bytes.length, format: 'json', binary });
    this.#queuedBytes += bytes.length;
  }

  next(): Frame | undefined {
    const frame = this.#messages.shift();
    this.#queuedBytes -= frame?.end ?? 0;
    return frame;
  }

  flush(): undefined {
    return undefined;
  }
}

export class WebSocketWire implements Wire {
  framer: MessageQueue;
  #unansweredPing: Buffer | undefined;
  #listener: WireListener | undefined;
  #corked = false;
  #discardedBytes = -1;

  constructor(
    private readonly ws: WebSocket,
    private readonly socket: Socket,
    private readonly limits: Limits,
  ) {
    this.framer = queueFor(ws);
  }

  get unread(): number {
    return this.ws.bufferedAmount;
  }

  listen(listener: WireListener): void {
    this.#listener = listener;
    let completed = false;
    this.ws.on('message', (data: Buffer, binary) => {
      completed = true;
      if (this.#discardedBytes < 0) this.framer.push(data, binary);
    });
    // A ping between two fragments must not reset the count, so it is taken off and no more.
    const control = (data: Buffer): void => {
      this.framer.partialBytes -= data.length + CONTROL_HEADER_BYTES;
    };
    this.ws.on('ping', control).on('pong', control);
    this.ws.on('ping', (data) => this.#answerPing(data));
    // This runs after `ws` has dealt with the same chunk.
    this.socket.on('data', ({ length }: Buffer) => {
      if (this.#discardedBytes >= 0) return this.#discard(length);
      this.framer.partialBytes = completed ? 0 : Math.max(0, this.framer.partialBytes + length);
      completed = false;
      listener.onInput();
    });
    this.ws.on('error', () => this.destroy());
    this.ws.on('close', () => listener.onClose());
  }

  /** A client that is behind with its reading gets a pong for its latest ping only, as RFC 6455 allows. */
  #answerPing(data: Buffer): void {
    this.#unansweredPing = data;
    if (this.unread > MOST_UNREAD_FOR_PONG || this.ws.readyState !== this.ws.OPEN) return;
    this.#unansweredPing = undefined;
    this.ws.pong(data, false, this.#written);
  }

  readonly #written = (): void => {
    if (this.#unansweredPing) this.#answerPing(this.#unansweredPing);
    this.#listener?.onWritten();
  };

  /** `ws` gathers even what we will discard, so there is a bound on that too. */
  #discard(bytes: number): void {
    this.#discardedBytes += bytes;
    if (this.#discardedBytes > Math.min(this.limits.maxRequestBytes, MOST_DISCARDED_BYTES)) this.ws.pause();
  }

  write(message: string): void {
    if (!this.#corked) this.socket.cork();
    this.#corked = true;
    this.ws.send(message, this.#written);
  }

  flush(): void {
    if (this.#corked) this.socket.uncork();
    this.#corked = false;
  }

  pause(): void {
    this.ws.pause();
  }

  resume(): void {
    this.ws.resume();
  }

  probe(report: (present: boolean) => void): void {
    report(this.ws.readyState === this.ws.OPEN);
  }

  discardInput(): void {
    const wasHolding = this.framer.partialBytes > MOST_DISCARDED_BYTES;
    this.#discardedBytes = Math.max(0, this.#discardedBytes);
    this.framer = queueFor(this.ws);
    // Only closing the socket makes `ws` let go of a part of a message.
    if (wasHolding) setTimeout(() => this.destroy(), LAST_WORD_MS).unref();
    this.ws.resume();
  }

  end(): void {
    this.flush();
    this.discardInput();
    this.ws.close(1000);
  }

  destroy(): void {
    this.ws.terminate();
  }
}

function queueFor(ws: WebSocket): MessageQueue {
  return new MessageQueue((ws as unknown as { _receiver: Receiver })._receiver);
}

/** About what a Buffer costs besides its bytes. */
const BYTES_PER_PIECE = 128;
const MOST_UNREAD_FOR_PONG = 16 * 1024;
const CONTROL_HEADER_BYTES = 6;
const MOST_DISCARDED_BYTES = 256 * 1024;
const LAST_WORD_MS = 200;
