import type { Socket } from 'node:net';
import type { Caller, Peer } from '../protocol/call.js';
import { type Limits, nameLimit, shareOf } from '../protocol/limits.js';
import type { HeldRole } from '../protocol/roles.js';
import { isTrustedUser } from '../system/folders.js';
import { libc } from '../system/libc.js';
import type { PortEndpoint, UnixEndpoint } from './listener-spec.js';

const OWNER: HeldRole[] = ['owner'];

export function identify(socket: Socket, endpoint: UnixEndpoint | PortEndpoint): Caller {
  if ('port' in endpoint) {
    return { roles: endpoint.anonymous ? [endpoint.anonymous] : [], address: socket.remoteAddress ?? 'unknown' };
  }
  const caller = peerOn(socket, endpoint);
  return endpoint.isPrivate ? { ...caller, isPrivate: true } : caller;
}

function peerOn(socket: Socket, endpoint: UnixEndpoint): Caller {
  const native = libc();
  // Whoever got into a private socket is root or the owner. Another was opened because credentials could be read,
  // but this thread may have failed to load what reads them.
  if (!native) return { roles: endpoint.mode & 0o077 ? [] : OWNER };
  const peer = native.peerOf((socket as unknown as { _handle: { fd: number } })._handle.fd);
  return peer ? { roles: rolesOf(peer, endpoint), peer } : { roles: [] };
}

function rolesOf(peer: Peer, { rules, everyoneReads }: UnixEndpoint): HeldRole[] {
  if (isTrustedUser(peer.uid)) return OWNER;
  const roles = rules
    .filter(({ uid, gid }) => uid === peer.uid || (gid !== undefined && [peer.gid, ...peer.groups].includes(gid)))
    .map(({ role }) => role);
  return roles.length === 0 && everyoneReads ? ['read'] : roles;
}

/** Counts connections in all and for each user. On a port, a user is an address. */
export class ConnectionCounter {
  readonly #byUser = new Map<string | number | undefined, number>();
  #total = 0;

  constructor(private readonly limits: Limits) {}

  /** Why this caller may not have one more connection, if so. */
  problemWith(caller: Caller): string | undefined {
    const isOwner = caller.roles === OWNER;
    if (this.#total >= shareOf(this.limits.maxConnections, isOwner)) {
      return `The server has as many connections as ${nameLimit(this.limits, 'maxConnections')} allows. Try again.`;
    }
    if (isOwner || (this.#byUser.get(userOf(caller)) ?? 0) < this.limits.maxConnectionsPerUser) return undefined;
    return `You have as many connections as ${nameLimit(this.limits, 'maxConnectionsPerUser')}. Close one first.`;
  }

  count(caller: Caller, change: 1 | -1): void {
    this.#total += change;
    if (caller.roles === OWNER) return;
    const user = userOf(caller);
    const count = (this.#byUser.get(user) ?? 0) + change;
    if (count > 0) this.#byUser.set(user, count);
    else this.#byUser.delete(user);
  }
}

function userOf({ peer, address }: Caller): string | number | undefined {
  return peer?.uid ?? address;
}
