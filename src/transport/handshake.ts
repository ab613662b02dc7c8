import type { Socket } from 'node:net';
import type { Caller, Service } from '../protocol/call.js';
import type { Limits } from '../protocol/limits.js';
import type { ListenerSpec } from './listener-spec.js';
import type { Wire } from './wire.js';

/** A connection that is ready for its first request, with the token that it showed on the way in. */
export type OnReady = (wire: Wire, token?: string) => void;

/** Takes a new socket through what must come before its first request: TLS, a WebSocket upgrade, or nothing. */
export type Handshake = (socket: Socket, caller: Caller, onReady: OnReady) => void;

export interface HandshakeContext {
  spec: ListenerSpec;
  service: Service;
  limits: Limits;
}
