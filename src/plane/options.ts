import type { CoreOptions } from '../core/options.js';
import type { FleetOptions } from '../fleet/api.js';
import type { HttpOptions } from '../http/options.js';
import type { ProgramsOptions } from '../programs/options.js';

export interface ControlPlaneOptions extends CoreOptions, ProgramsOptions {
  /** Commits each change to the records file and the templates, and takes each new `NAME_FILE`, with no reload. */
  follow?: boolean;
  /** With `follow`, the health checks judge each change for this long, such as `30s`, and undo one that does harm. */
  bake?: string;
  /** Lets several processes run this same plane, as one service. One leads, and another takes over when it ends. */
  shared?: boolean;
  /** Run the listeners on a thread of their own, which answers when the main thread is stuck. True by default. */
  thread?: boolean;
  /** Tracks the HTTP requests in flight, for `server requests`. Unless it is false, `drain.attach` also turns that on. */
  requests?: boolean;
  /** Makes this service a member of a fleet, whose machines take one push together. */
  fleet?: FleetOptions;
  /** Serves GET /metrics, /healthz and /readyz on this port, to anyone who can reach it. */
  http?: HttpOptions;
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
  'follow',
  'bake',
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
  'http',
  'requests',
];
