import type { DialectName } from '../dialects/dialect.js';
import type { Limits } from '../protocol/limits.js';
import type { Role } from '../protocol/roles.js';
import type { Logger } from '../support/logger.js';

/** Grants a role to a user or a group, named or numbered. */
export interface AccessRule {
  user?: string | number;
  group?: string | number;
  role: Role;
}

/** A further listener, on a `socket` or on a `port`. */
export interface ListenerOptions {
  dialect: DialectName;
  socket?: string;
  port?: number;
  /** 127.0.0.1 by default. An address beyond loopback needs `tls`. */
  host?: string;
  /** For `jsonrpc2`: WebSocket messages instead of lines. */
  websocket?: boolean;
  /** What a client on a port may do without a login. By default, nothing. */
  anonymous?: 'read' | 'write';
  /** The paths of PEM files. */
  tls?: { cert: string; key: string };
  /** The web pages that may open a WebSocket, such as `https://admin.example`. */
  origins?: readonly string[];
  /** For `nymea`: have clients ask for approval rather than for a password. */
  pushButton?: boolean;
}

export interface CoreOptions {
  /** What `sockctl ls` shows, and `--service` takes. */
  name?: string;
  /** The admin socket. By default it is in a private folder of the user's. `false` opens none. */
  socket?: string | false;
  /** Where changes are kept. Without it they last until the process ends. */
  stateDir?: string;
  /**
   * Folders, such as a container's volumes, that may hold sockets, locks and state though others could write to them.
   */
  trustedFolders?: readonly string[];
  /** Let the process exit while the plane is listening. */
  unref?: boolean;
  /** By default, a pino logger on stderr. */
  logger?: Logger;
  /** Sends the audit lines to a file of their own instead of the logger. */
  auditFile?: string;
  limits?: Partial<Limits>;
  /** `proxy.config` by default. */
  recordPrefix?: string;
  recordsFile?: string;
  /** With `false`, any user may connect and read. True by default. */
  restrictedApi?: boolean;
  access?: readonly AccessRule[];
  socketMode?: number;
  socketGroup?: string | number;
  /** By default, the socket's path with `.lock` in place of `.sock`. */
  lockFile?: string;
  backlog?: number;
  listeners?: readonly ListenerOptions[];
}
