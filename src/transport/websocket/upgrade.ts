import { X509Certificate } from 'node:crypto';
import http from 'node:http';
import { isIP, type Socket } from 'node:net';
import type { Caller, Service } from '../../protocol/call.js';
import { type ErrorObject, hasProblem, ProblemCode, RPCErrorCode, reasonsOf } from '../../protocol/errors.js';
import { lazy } from '../../support/lazy.js';
import { markAsOwn } from '../../support/own-traffic.js';
import { LONGEST_DELAY_MS } from '../../support/time.js';
import type { Handshake, HandshakeContext, OnReady } from '../handshake.js';
import type { PortEndpoint } from '../listener-spec.js';
import { WebSocketWire } from './wire.js';

const TOKEN_IN_PATH = /\/(\d+-[A-Za-z0-9]+)\/?(?:\?.*)?$/;
const LOOPBACK_NAMES = ['localhost', '127.0.0.1', '::1'];

/** Turns an HTTP request into a WebSocket, if it comes from where it should and its token, if any, is good. */
export function upgrader({ spec, service, limits }: HandshakeContext): Handshake {
  const { endpoint } = spec;
  const problemWith = 'port' in endpoint ? browserGuard(endpoint) : () => undefined;
  // `ws` would close at limits of its own without a word. The connection applies ours, and names them.
  const ownLimits = {
    maxPayload: 0,
    maxFragments: 0,
    maxBufferedChunks: 0,
    autoPong: false,
    closeTimeout: Math.min(limits.replyTimeoutMs + limits.requestTimeoutMs, LONGEST_DELAY_MS),
  };
  const sockets = new (lazy.ws().WebSocketServer)({ noServer: true, clientTracking: false, ...ownLimits });
  const arrivals = new WeakMap<object, { caller: Caller; onReady: OnReady }>();
  const server = http.createServer((request) => refuse(request.socket, 426, 'This listener speaks WebSocket only.'));
  markAsOwn(server);

  server.on('upgrade', (request: http.IncomingMessage, socket: Socket, head: Buffer) => {
    const arrival = arrivals.get(socket);
    const problem = problemWith(request);
    if (problem || !arrival) return refuse(socket, 403, problem ?? '');
    const token =
      /^Bearer (\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? TOKEN_IN_PATH.exec(request.url ?? '')?.[1];
    const accept = (): void =>
      sockets.handleUpgrade(request, socket, head, (ws) =>
        arrival.onReady(new WebSocketWire(ws, socket, limits), token),
      );
    if (token === undefined) return accept();
    checkToken(service, arrival.caller, token, (error) => {
      if (!error) accept();
      else if (error.code !== RPCErrorCode.ExecutionError || hasProblem(error, ProblemCode.LoginFailed))
        refuse(socket, 401, 'The token is not valid.');
      else refuse(socket, 503, reasonsOf(error).join(' '));
    });
  });

  return (socket, caller, onReady) => {
    arrivals.set(socket, { caller, onReady });
    server.emit('connection', socket);
  };
}

/** Any web page can open a WebSocket to a port, directly or by pointing a name of its own at this machine. */
function browserGuard({ host, tls, origins }: PortEndpoint): (request: http.IncomingMessage) => string | undefined {
  const certificate = tls && new X509Certificate(tls.cert);
  const isOurs = (name: string): boolean =>
    [host, ...LOOPBACK_NAMES].includes(name) ||
    (isIP(name) ? certificate?.checkIP(name) : certificate?.checkHost(name)) !== undefined;
  return ({ headers: { host: authority = '', origin } }) => {
    const name = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/.exec(authority.toLowerCase())?.slice(1).join('');
    if (!name || !isOurs(name)) return 'The Host header does not name this server.';
    const own = `${tls ? 'https' : 'http'}://${authority}`;
    if (origin === undefined || origin === own || origins.includes(origin)) return undefined;
    return "The Origin header is not among the listener's origins.";
  };
}

function checkToken(service: Service, caller: Caller, token: string, report: (error?: ErrorObject) => void): void {
  const channel = service.open(caller, () => {});
  channel.call({ method: 'rpc.login', params: { token }, id: 'upgrade' }, (outcome) => {
    channel.close();
    report(outcome.kind === 'error' ? outcome.error : undefined);
  });
}

function refuse(socket: Socket, status: number, reason: string): void {
  const head = `HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: text/plain`;
  if (!socket.writable) return;
  socket.end(`${head}\r\nContent-Length: ${reason.length + 1}\r\n\r\n${reason}\n`, () => socket.destroy());
}
