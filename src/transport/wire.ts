import type { Socket } from 'node:net';
import { DocumentFramer } from './framing/documents.js';
import type { Framer } from './framing/framer.js';
import { LineFramer } from './framing/lines.js';

export interface WireListener {
  /** The framer has taken in more bytes. */
  onInput(): void;
  onInputEnd(): void;
  /** Some of what was written has left for the client. */
  onWritten(): void;
  onClose(): void;
}

/** What a connection needs of its socket, be that a stream of bytes or a WebSocket. */
export interface Wire {
  readonly framer: Framer;
  /** Bytes written that the client has not taken yet. */
  readonly unread: number;
  listen(listener: WireListener): void;
  write(message: string): void;
  /** Sends all that was written since the last flush, in one system call. */
  flush(): void;
  pause(): void;
  resume(): void;
  /** Tells whether a client that has stopped sending is still there to read. */
  probe(report: (present: boolean) => void): void;
  /** Lets go of the input so far, and reads all that follows into nothing. */
  discardInput(): void;
  /** Flushes and ends the write side. It discards input, which would otherwise cost the client its reply. */
  end(): void;
  destroy(): void;
}

export class StreamWire implements Wire {
  framer: Framer;
  #listener: WireListener | undefined;
  #unsent = '';
  #discarding = false;

  constructor(
    private readonly socket: Socket,
    framing: 'documents' | 'lines',
  ) {
    this.framer = framing === 'documents' ? new DocumentFramer() : new LineFramer();
  }

  get unread(): number {
    return this.#unsent.length + this.socket.writableLength;
  }

  listen(listener: WireListener): void {
    this.#listener = listener;
    this.socket.on('data', (chunk: Buffer) => {
      if (this.#discarding) return;
      this.framer.push(chunk);
      listener.onInput();
    });
    this.socket.on('end', () => listener.onInputEnd());
    this.socket.on('close', () => listener.onClose());
  }

  write(message: string): void {
    this.#unsent += message;
  }

  flush(): void {
    if (this.#unsent === '') return;
    const text = this.#unsent;
    this.#unsent = '';
    if (this.socket.writable) this.socket.write(text, this.#written);
  }

  readonly #written = (): void => this.#listener?.onWritten();

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  /** An empty write succeeds after a half-close, and fails once the other end is closed. */
  probe(report: (present: boolean) => void): void {
    this.socket.write('', (error) => report(!error));
  }

  discardInput(): void {
    this.#discarding = true;
    if (this.framer.size > 0) this.framer = new LineFramer();
    this.socket.resume();
  }

  end(): void {
    this.flush();
    this.discardInput();
    this.socket.end();
  }

  destroy(): void {
    this.socket.destroy();
  }
}
