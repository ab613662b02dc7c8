// plane/ creates the core and attaches the features that the options ask for. One that is off is never loaded.
import { Core } from '../core/core.js';
import { Plane } from '../core/plane.js';
import type { Ports } from '../core/ports.js';
import { attachDiagnostics } from '../diagnostics/index.js';
import { attachRequests } from '../requests/index.js';
import { refuseEmptyPaths, refuseUnknownKeys } from '../support/options.js';
import type { ControlPlane } from './api.js';
import { type ControlPlaneOptions, OPTION_NAMES } from './options.js';

const features = {
  programs: (): typeof import('../programs/index.js') => require('../programs/index.js'),
  follow: (): typeof import('../follow/index.js') => require('../follow/index.js'),
  thread: (): typeof import('../thread/index.js') => require('../thread/index.js'),
  processes: (): typeof import('../processes/index.js') => require('../processes/index.js'),
  fleet: (): typeof import('../fleet/index.js') => require('../fleet/index.js'),
  http: (): typeof import('../http/index.js') => require('../http/index.js'),
};

/** The built-in methods, which are written against the public API and so are handed in from above. */
export interface BuiltIns {
  register(plane: ControlPlane): void;
  status(plane: ControlPlane): object;
}

/** @param attach a further feature, which no option asks for */
export function createPlane(
  options: ControlPlaneOptions,
  builtIns: BuiltIns,
  attach?: (ports: Ports) => unknown,
): ControlPlane {
  refuseUnknownKeys('createControlPlane', options, OPTION_NAMES);
  const { socket, lockFile, recordsFile } = options;
  refuseEmptyPaths('createControlPlane', { socket, recordsFile, lockFile: socket !== false && lockFile });
  if (options.follow && options.fleet && options.recordsFile)
    throw new TypeError(
      'follow and fleet can be on together only without a records file, since values have one source.',
    );
  if (options.bake !== undefined && !options.follow)
    throw new TypeError('bake needs follow, since it judges the changes of followed files.');
  // The first releases took an empty stateDir for the working directory, so a service may have its state there.
  const core = new Core(options.stateDir === '' ? { ...options, stateDir: '.' } : options);
  if (options.stateDir === '') core.log.warn({}, `stateDir is empty, so the state is kept in ${core.stateDir}`);
  if (options.programs || options.managedFiles) features.programs().attachPrograms(core, options);
  if (options.follow) features.follow().attachFollow(core, options.bake);
  if (options.shared) features.processes().attachProcesses(core, options);
  const fleet = options.fleet && features.fleet().attachFleet(core, options.fleet);
  const plane = Object.assign(new Plane(core), { fleet });
  builtIns.register(plane);
  if (options.thread !== false) features.thread().attachThread(core, () => builtIns.status(plane));
  attachDiagnostics(core);
  plane.drain.onAttach = attachRequests(core, options.requests);
  if (options.http !== undefined) features.http().attachHttp(core, options.http, options.unref);
  attach?.(core);
  core.attached();
  return plane;
}
