import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import type { WorkerPorts } from '../core/worker-ports.js';
import type { Service } from '../protocol/call.js';
import { markAsOwn } from '../support/own-traffic.js';
import { wrapError } from '../support/thrown.js';
import { type Answer, answerOf, type Routes, routesFor } from './routes.js';

const MOST_CONNECTIONS = 256;
const MOST_HEADER_BYTES = 8192;
/** How long a client may take to send its request, and again to take its answer. */
const CLIENT_TIMEOUT_MS = 5000;

export interface HttpSettings {
  host: string;
  /** The port to bind, and then the one that was bound. It is shared, so a worker that replaces another keeps it. */
  boundPort: Int32Array;
  unref: boolean;
}

/** Binds the port on this thread, and gives what closes it. Each connection carries one request. */
export async function serveHttp(
  { host, boundPort, unref }: HttpSettings,
  service: Service,
  { log, main }: Pick<WorkerPorts, 'log'> & Partial<Pick<WorkerPorts, 'main'>>,
): Promise<() => Promise<unknown>> {
  const routes = routesFor(service, () => main?.silentMs ?? 0);
  /** The oldest first, each with the timer that ends it. */
  const connections = new Map<Socket, NodeJS.Timeout>();
  const startTimer = (socket: Socket): void => {
    connections.set(socket, setTimeout(() => drop(socket), CLIENT_TIMEOUT_MS).unref());
  };
  const drop = (socket: Socket): void => {
    clearTimeout(connections.get(socket));
    connections.delete(socket);
    socket.destroy();
  };

  const server = http.createServer({ maxHeaderSize: MOST_HEADER_BYTES }, async (request, response) => {
    const { socket } = request;
    clearTimeout(connections.get(socket));
    const { status, headers, body } = await answerTo(request, routes);
    if (!connections.has(socket)) return;
    startTimer(socket);
    response.writeHead(status, { ...headers, 'content-length': body.length, connection: 'close' }).end(body);
  });
  markAsOwn(server);
  server.maxRequestsPerSocket = 1;
  // A client such as nc ends its side once it has sent the request, and Node would then drop the answer.
  Object.assign(server, { httpAllowHalfOpen: true });

  server.on('connection', (socket) => {
    // The oldest makes room, so that idle clients cannot keep a probe out and have the service restarted.
    if (connections.size >= MOST_CONNECTIONS) drop(connections.keys().next().value as Socket);
    startTimer(socket);
    socket.on('close', () => drop(socket));
    if (unref) socket.unref();
  });
  if (unref) server.unref();

  const [port] = boundPort;
  await once(server.listen({ host, port, exclusive: true }), 'listening').catch((error) => {
    throw wrapError(`Cannot serve http on ${host} port ${port}`, error);
  });
  server.on('error', (error) => log.warn({ err: error }, 'Could not accept a connection on the http port'));
  boundPort[0] = (server.address() as AddressInfo).port;
  if (port === 0) log.info({ host, port: boundPort[0] }, 'The system picked a port for http');
  return () => {
    for (const socket of connections.keys()) drop(socket);
    return once(server.close(), 'close');
  };
}

function answerTo({ method, url = '' }: http.IncomingMessage, routes: Routes): Answer | Promise<Answer> {
  const route = routes.get(url.split('?')[0] as string);
  if (!route) return answerOf(404, [...routes.keys()]);
  return method === 'GET' || method === 'HEAD' ? route() : answerOf(405, [], { allow: 'GET, HEAD' });
}
