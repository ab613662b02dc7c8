// The built-in methods. Each group is a plugin like any other: it gets the plane and the library's
// exports, and imports nothing from src/ but the public types.
import type { ControlPlane, Library, Plugin } from '../src/plugin.js';
import { auth } from './auth.js';
import { config } from './config.js';
import { entries } from './entries.js';
import { files } from './files.js';
import { hosts } from './hosts.js';
import { lookups } from './lookups.js';
import { reload } from './reload.js';
import { server, serverStatus } from './server.js';

const GROUPS: Plugin[] = [lookups, config, entries, files, reload, server, hosts, auth];

export function builtIns(sockctl: Library): { register(plane: ControlPlane): void; status: typeof serverStatus } {
  return {
    register(plane) {
      for (const group of GROUPS) group(plane, sockctl);
      if (plane.fleet) (require('./fleet.js') as typeof import('./fleet.js')).fleetMethods(plane, plane.fleet, sockctl);
    },
    status: serverStatus,
  };
}
