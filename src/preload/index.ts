// preload/ is the plane that `sockctl/register` gives an app which knows nothing of it.
import path from 'node:path';
import { builtIns } from '../../handlers/index.js';
import type { Ports } from '../core/ports.js';
import * as library from '../index.js';
import { createPlane } from '../plane/plane.js';
import { permissionRefusal } from '../system/permission-refusals.js';
import { SERVICE_NAME } from '../system/service-registry.js';
import { addProcessMetrics } from './metrics.js';
import { PreloadSocket } from './socket.js';

/** The methods that would change only this plane, which the app never reads. */
const CHANGES = /^admin_(config|host|plugin|auth)_|_drain$/;

/** It starts the thread, or throws, before it returns, since the app's first tick may never end. */
export function listen(): Promise<unknown> {
  const refusal = permissionRefusal('worker');
  if (refusal) throw new Error(`It needs a thread. ${refusal}`);
  // pm2 runs a script of its own. In a cluster, that sets the app's variables only later, from pm2_env.
  const fromPm2 = process.argv[1]?.endsWith('/ProcessContainer.js') ? process.env.pm2_env : undefined;
  const env: NodeJS.ProcessEnv = { ...process.env, ...JSON.parse(fromPm2 ?? '{}') };
  const { SOCKCTL_NAME: name, SOCKCTL_REGISTER_SOCKET: chosen, pm_exec_path: script = process.argv[1] } = env;
  if (name && !SERVICE_NAME.test(name))
    throw new Error('SOCKCTL_NAME must be 1 to 64 letters, digits and . _ @ -, and start with a letter or a digit.');
  const trusted = env.SOCKCTL_REGISTER_TRUST ? [path.resolve(env.SOCKCTL_REGISTER_TRUST)] : [];
  const socket = new PreloadSocket(name || nameOfScript(script), chosen ? path.resolve(chosen) : undefined, trusted);
  const options = { socket: socket.own, unref: true, trustedFolders: trusted };
  return Promise.all([createPlane(options, builtIns(library), attachPreload).listen(), socket.announce()]);
}

function attachPreload(ports: Ports): void {
  const { server, registry } = ports;
  const { makeTransport } = server;
  server.makeTransport = (options, service) => makeTransport({ ...options, isBackground: true }, service);
  // With no state and a socket of its own, it has no lock to wait for. Given no address, the server lists no service.
  server.startUp = (cleanups) => server.open([...server.specs], cleanups).then(() => []);
  for (const method of registry.list())
    if (method.info.access !== 'read' && CHANGES.test(method.info.name)) method.handler = refuseChange;
  addProcessMetrics(ports.metrics);
}

function refuseChange(): never {
  throw new library.ExecutionError(
    library.ProblemCode.Unexpected,
    'This socket comes from sockctl/register, which only looks at the app. To drain or configure it, the app must call createControlPlane.',
  );
}

/** `shop` for `dist/shop.js`. */
function nameOfScript(script = ''): string {
  const name = path.parse(script).name;
  return SERVICE_NAME.test(name) ? name : 'node';
}
