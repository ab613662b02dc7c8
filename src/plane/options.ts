import type { DialectName } from '../dialects/dialect.js';
import type { FleetOptions } from '../fleet/api.js';
import type { ManagedFileOptions, ProgramOptions } from '../programs/options.js';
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

export interface ControlPlaneOptions {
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
  /** Lets several processes run this same plane, as one service. One leads, and another takes over when it ends. */
  shared?: boolean;
  /** Run the listeners on a thread of their own, which answers when the main thread is stuck. True by default. */
  thread?: boolean;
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
  managedFiles?: Record<string, ManagedFileOptions>;
  /** Sets of managed files that change together. */
  programs?: Record<string, ProgramOptions>;
  /** With `false`, any user may connect and read. True by default. */
  restrictedApi?: boolean;
  access?: readonly AccessRule[];
  socketMode?: number;
  socketGroup?: string | number;
  /** By default, the socket's path with `.lock` in place of `.sock`. */
  lockFile?: string;
  backlog?: number;
  listeners?: readonly ListenerOptions[];
  /** Makes this service a member of a fleet, whose machines take one push together. */
  fleet?: FleetOptions;
}

export const OPTION_NAMES: (keyof ControlPlaneOptions)[] = [
  'name',
  'socket',
  'stateDir',
  'trustedFolders',
  'shared',
  'thread',
  'unref',
  'logger',
  'auditFile',
  'limits',
  'recordPrefix',
  'recordsFile',
  'managedFiles',
  'programs',
  'restrictedApi',
  'access',
  'socketMode',
  'socketGroup',
  'lockFile',
  'backlog',
  'listeners',
  'fleet',
];
