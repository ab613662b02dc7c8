import type { Http2Server, Http2Session, ServerHttp2Stream } from 'node:http2';
import { onClose } from '../support/listeners.js';

/** Counts the streams of one HTTP/2 server, and has its clients give up their sessions during a drain. */
export class Http2Drain {
  readonly #sessions = new Set<Http2Session>();
  readonly #server: Http2Server;
  #isShedding = false;
  streams = 0;

  constructor(server: Http2Server) {
    this.#server = server.prependListener('stream', this.#onStream);
  }

  /** A closed session finishes its streams, and its GOAWAY tells the client which requests to send elsewhere. */
  shed(isShedding: boolean): void {
    this.#isShedding = isShedding;
    if (isShedding) for (const session of this.#sessions) session.close();
  }

  detach(): void {
    this.#server.off('stream', this.#onStream);
    this.#sessions.clear();
  }

  readonly #onStream = (stream: ServerHttp2Stream): void => {
    this.streams++;
    onClose(stream, () => this.streams--);
    const { session } = stream;
    if (!session) return;
    if (!this.#sessions.has(session)) this.#sessions.add(session.once('close', () => this.#sessions.delete(session)));
    // The extra turn takes in the requests that came together with this one.
    if (this.#isShedding) setImmediate(() => session.close());
  };
}
