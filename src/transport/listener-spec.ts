// What the transport is told to open. It is plain data, so that it can be handed to a thread.
import type { DialectName } from '../dialects/dialect.js';
import type { Role } from '../protocol/roles.js';
import type { TrustedFolders } from '../system/folders.js';

export interface PeerRule {
  uid?: number | undefined;
  gid?: number | undefined;
  role: Role;
}

export interface UnixEndpoint {
  path: string;
  mode: number;
  gid: number | undefined;
  backlog: number | undefined;
  /** Set when a service manager has opened the socket for us. */
  fd: number | undefined;
  /** The lock that guards the path, once the plane has taken it. */
  lock?: { file: string; identity: string | undefined };
  trustedFolders: TrustedFolders;
  rules: PeerRule[];
  /** Whether a user whom no rule names may read. */
  everyoneReads: boolean;
  /** It is the socket of one process of a shared service. */
  isPrivate?: boolean;
}

export interface PortEndpoint {
  port: number;
  host: string;
  anonymous: 'read' | 'write' | undefined;
  /** PEM text. */
  tls: { cert: string; key: string } | undefined;
  origins: readonly string[];
}

export interface ListenerSpec {
  dialect: DialectName;
  framing: 'documents' | 'lines' | 'websocket';
  endpoint: UnixEndpoint | PortEndpoint;
  pushButton: boolean;
}

/** Where a listener can be reached. */
export type Address = { dialect: DialectName | 'http' } & ({ socket: string } | { host: string; port: number });

/** The half of the server that knows sockets, on this thread or on its own. */
export interface Transport {
  start(): Promise<Address[]>;
  /** Lets calls in progress finish, and then removes the sockets. */
  stop(): Promise<void>;
}
