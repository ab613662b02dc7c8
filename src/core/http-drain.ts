import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import type { Http2Server } from 'node:http2';
import net, { type Socket } from 'node:net';
import type { Drain } from '../config/traffic/drain.js';
import { onClose } from '../support/listeners.js';
import { Http2Drain } from './http2-drain.js';

/**
 * Closing an idle connection can cross a request on its way, and saying so in a response cannot. So a client has this
 * long to send one more request, and only a connection that stays idle is closed.
 */
const IDLE_GRACE_MS = 1000;

interface TrackedConnection {
  /** The responses in progress, oldest first, each with whether it would have kept the connection. */
  responses: Map<ServerResponse, boolean>;
  /** At the end of the last response. More than this means that a request or an upgrade has begun. */
  bytesRead: number;
  idleTimer?: NodeJS.Timeout | undefined;
}

/** Counts the requests of one HTTP server, and has its clients give up their kept connections during a drain. */
export class HttpDrain {
  readonly #connections = new Map<Socket, TrackedConnection>();
  readonly #server: net.Server;
  readonly #http2: Http2Drain | undefined;
  readonly #removeHook: () => void;
  #isShedding = false;

  constructor(server: unknown, drain: Drain) {
    if (isHttp2Server(server)) this.#http2 = new Http2Drain(server);
    else if (!isHttpServer(server))
      throw new TypeError(
        'drain.attach takes a node:http, node:https or node:http2 server, such as the .server of a Fastify app.',
      );
    this.#server = server;
    this.#shed(drain.active);
    this.#removeHook = drain.onChange((draining) => this.#shed(draining));
    // The first 'request' listener changes how an HTTP/2 server treats its streams, so ours must not be the first.
    if (this.#http2 && server.listenerCount('request') === 0) server.on('newListener', this.#onNewListener);
    else server.prependListener('request', this.#onRequest);
  }

  get requests(): number {
    let count = this.#http2?.streams ?? 0;
    for (const { responses } of this.#connections.values()) count += responses.size;
    return count;
  }

  detach(): void {
    this.#server.off('request', this.#onRequest).off('newListener', this.#onNewListener);
    this.#removeHook();
    this.#shed(false);
    this.#http2?.detach();
    this.#connections.clear();
  }

  readonly #onNewListener = (event: string): void => {
    if (event === 'request') this.#server.off('newListener', this.#onNewListener).on('request', this.#onRequest);
  };

  readonly #onRequest = ({ socket, httpVersionMajor }: IncomingMessage, response: ServerResponse): void => {
    if (this.#http2 && httpVersionMajor === 2) return;
    const connection = this.#connections.get(socket) ?? this.#track(socket);
    connection.responses.set(response, response.shouldKeepAlive);
    onClose(response, () => {
      connection.responses.delete(response);
      connection.bytesRead = socket.bytesRead;
      if (this.#isShedding) this.#updateKeepAlive(socket, connection);
    });
    if (this.#isShedding) this.#updateKeepAlive(socket, connection);
  };

  #track(socket: Socket): TrackedConnection {
    const connection: TrackedConnection = { responses: new Map(), bytesRead: 0 };
    this.#connections.set(socket, connection);
    onClose(socket, () => {
      clearTimeout(connection.idleTimer);
      this.#connections.delete(socket);
    });
    return connection;
  }

  #shed(isShedding: boolean): void {
    this.#isShedding = isShedding;
    this.#http2?.shed(isShedding);
    for (const [socket, connection] of this.#connections) this.#updateKeepAlive(socket, connection);
  }

  #updateKeepAlive(socket: Socket, connection: TrackedConnection): void {
    const { responses } = connection;
    // Closing after any response but the last would drop the requests that are pipelined behind it.
    const last = this.#isShedding ? [...responses.keys()].at(-1) : undefined;
    for (const [response, wouldKeep] of responses)
      if (!response.headersSent) response.shouldKeepAlive = wouldKeep && response !== last;
    clearTimeout(connection.idleTimer);
    if (!this.#isShedding || last || socket.destroyed) return;
    const closeIfIdle = (): void => {
      if (this.#isShedding && responses.size === 0 && socket.bytesRead === connection.bytesRead) socket.destroy();
    };
    // The extra turn reads a request that has already arrived.
    connection.idleTimer = setTimeout(() => setImmediate(closeIfIdle), IDLE_GRACE_MS).unref();
  }
}

function isHttpServer(value: unknown): value is http.Server {
  return value instanceof http.Server || value instanceof require('node:https').Server;
}

/** Node does not export the classes of these servers. */
function isHttp2Server(value: unknown): value is Http2Server {
  return value instanceof net.Server && 'updateSettings' in value;
}
