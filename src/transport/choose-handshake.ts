import type { Socket } from 'node:net';
import type { Handshake, HandshakeContext } from './handshake.js';
import { StreamWire, type Wire } from './wire.js';

const HTTP_REQUEST = /^(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS|CONNECT|TRACE) /;

export async function chooseHandshake(context: HandshakeContext): Promise<Handshake> {
  const { endpoint, framing } = context.spec;
  const plain = (socket: Socket): Wire => new StreamWire(socket, framing === 'documents' ? framing : 'lines');
  if (framing !== 'websocket' && !('port' in endpoint)) return (socket, _caller, onReady) => onReady(plain(socket));
  const inner: Handshake =
    framing === 'websocket'
      ? (await import('./websocket/upgrade.js')).upgrader(context)
      : (socket, _caller, onReady) => onReady(refuseHttp(socket, plain(socket)));
  if (!('port' in endpoint) || !endpoint.tls) return inner;
  const { createSecureContext, TLSSocket } = await import('node:tls');
  const secureContext = createSecureContext(endpoint.tls);
  return (socket, caller, onReady) => {
    const secured = new TLSSocket(socket, { isServer: true, secureContext });
    secured.on('error', () => secured.destroy());
    secured.once('secure', () => inner(secured, caller, onReady));
  };
}

/** A web page can make a browser POST to a port, and the body would then be read as requests. */
function refuseHttp(socket: Socket, wire: Wire): Wire {
  socket.once('data', (chunk: Buffer) => {
    if (!HTTP_REQUEST.test(chunk.toString('latin1', 0, 8))) return;
    wire.discardInput();
    wire.destroy();
  });
  return wire;
}
