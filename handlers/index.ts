// The built-in methods. Each group gets what a plugin does, the plane and the library's exports, and so can do
// nothing that a service cannot.
import type { ControlPlane, Library } from '../src/plugin.js';
import { authMethods } from './auth.js';
import { configMethods } from './config.js';
import { entryMethods } from './entries.js';
import { fileMethods } from './files.js';
import { holdMethods } from './holds.js';
import { hostMethods } from './hosts.js';
import { lookupMethods } from './lookups.js';
import { reloadMethods } from './reload.js';
import { serverMethods, serverStatus } from './server.js';

const GROUPS = [
  lookupMethods,
  configMethods,
  holdMethods,
  entryMethods,
  fileMethods,
  reloadMethods,
  serverMethods,
  hostMethods,
  authMethods,
];
export type MethodGroup = (typeof GROUPS)[number];

export function builtIns(sockctl: Library): { register(plane: ControlPlane): void; status: typeof serverStatus } {
  return {
    register(plane) {
      for (const group of GROUPS) plane.addMethods(group(plane, sockctl));
      if (plane.fleet)
        plane.addMethods(
          (require('./fleet.js') as typeof import('./fleet.js')).fleetMethods(plane, plane.fleet, sockctl),
        );
    },
    status: serverStatus,
  };
}
