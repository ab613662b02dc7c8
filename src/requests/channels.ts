// What Node's diagnostics channels tell of requests. The only listener that we add to the host's objects is for 'close'.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { MetricTable } from '../records/metrics/table.js';
import { onClose } from '../support/listeners.js';
import { isOwn } from '../support/own-traffic.js';
import type { Tables } from './table.js';
import { Tracked, Tracker } from './tracker.js';

type Subscribers = Record<string, (message: never) => void>;
type Served = { request: IncomingMessage; socket: Socket; server: object };
type Sent = { request: ClientRequest & { agent?: object; socketPath?: string; res?: IncomingMessage } };
type Fetched = { request: { method: string; origin: string | URL; path: string; upgrade: string | null } };

/** Gives what unsubscribes and empties the tables. */
export function trackRequests(tables: Tables, metrics: MetricTable): () => void {
  const incoming = new Tracker('incoming', tables.in, metrics);
  const outgoing = new Tracker('outgoing', tables.out, metrics);
  const all = { ...httpServer(incoming), ...http2Server(incoming), ...httpClient(outgoing), ...undici(outgoing) };
  const stops = Object.entries(all).map(([name, subscriber]) => {
    const guarded = (message: unknown): void => {
      try {
        subscriber(message as never);
      } catch {
        // Any package can publish on a channel, and what a subscriber throws is an uncaught exception in the host.
      }
    };
    subscribe(name, guarded);
    return () => unsubscribe(name, guarded);
  });
  return () => {
    for (const stop of stops) stop();
    incoming.stop();
    outgoing.stop();
  };
}

/** It watches the connection, since a response that waits behind another is not told when that closes. */
function httpServer(tracker: Tracker): Subscribers {
  /** A connection's responses finish in the order of its requests. */
  const connections = new WeakMap<Socket, { peer: string; open: [IncomingMessage, Tracked][] }>();
  const watch = (socket: Socket) => {
    const connection = { peer: peerOf(socket), open: [] as [IncomingMessage, Tracked][] };
    connections.set(socket, connection);
    onClose(socket, () => {
      for (const [, tracked] of connection.open.splice(0)) tracker.end(tracked);
    });
    return connection;
  };
  return {
    'http.server.request.start'({ request, socket, server }: Served) {
      if (isOwn(server) || socket.destroyed) return;
      const { peer, open } = connections.get(socket) ?? watch(socket);
      const tracked = new Tracked(String(request.method), peer, String(request.url));
      open.push([request, tracked]);
      tracker.start(tracked);
    },
    'http.server.response.finish'({ request, socket }: Served) {
      const open = connections.get(socket)?.open;
      if (open?.[0]?.[0] !== request) return;
      tracker.end(open[0][1]);
      open.shift();
    },
  };
}

function http2Server(tracker: Tracker): Subscribers {
  return {
    'http2.server.stream.start'({ stream, headers }: { stream: ServerHttp2Stream; headers: IncomingHttpHeaders }) {
      if (!stream.session) return;
      const tracked = new Tracked(String(headers[':method']), peerOf(stream.session.socket), headers[':path'] ?? '');
      onClose(stream, () => tracker.end(tracked));
      tracker.start(tracked);
    },
  };
}

function httpClient(tracker: Tracker): Subscribers {
  const seen = new WeakSet<ClientRequest>();
  const start = ({ request }: Sent): void => {
    if (seen.has(request) || request.destroyed || isOwn(request.agent)) return;
    seen.add(request);
    // The port is nowhere else until there is a connection.
    const port = /:\d+$/.exec(String(request.getHeader('host')))?.[0] ?? '';
    const peer = request.socketPath ?? bracketed(request.host) + port;
    // There is no 'close' yet for one that was aborted in its agent's queue, or whose whole response lies unread.
    const isOver = (): boolean => request.destroyed || request.res?.complete === true;
    const tracked = new Tracked(String(request.method), String(peer), String(request.path), isOver);
    onClose(request, () => tracker.end(tracked));
    tracker.start(tracked);
  };
  // Node 20 lacks the first. It tells of a request once that is all sent, or once its response has begun.
  return {
    'http.client.request.created': start,
    'http.client.request.start': start,
    'http.client.response.finish': start,
  };
}

function undici(tracker: Tracker): Subscribers {
  const open = new WeakMap<object, Tracked>();
  const end = ({ request }: Fetched): void => {
    const tracked = open.get(request);
    if (tracked) tracker.end(tracked);
  };
  return {
    'undici:request:create'({ request }: Fetched) {
      // No channel tells that an upgrade has succeeded, so it would be listed for ever.
      if (request.upgrade || request.method === 'CONNECT') return;
      const peer = String(request.origin ?? '').replace(/^\w+:\/\/(.*@)?|\/$/g, '');
      const tracked = new Tracked(String(request.method), peer, String(request.path));
      open.set(request, tracked);
      tracker.start(tracked);
    },
    'undici:request:trailers': end,
    'undici:request:error': end,
  };
}

/** A client on a Unix socket has no address. */
function peerOf({ remoteAddress, remotePort }: Socket): string {
  return remoteAddress ? `${bracketed(remoteAddress.replace(/^::ffff:(?=\d+\.)/, ''))}:${remotePort}` : '';
}

function bracketed(host: string): string {
  return host.includes(':') ? `[${host}]` : host;
}
