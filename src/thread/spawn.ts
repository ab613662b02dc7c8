import path from 'node:path';
import { Worker } from 'node:worker_threads';
import { IS_BUNDLED, nativeRequire, runningFile } from '../support/bundling.js';
import { nodeFlags } from '../system/permission-refusals.js';
import type { WorkerData } from './messages.js';

/** The thread's entry point, from this folder. The build bundles it, with all that it imports, as worker-source.js. */
export const WORKER_ENTRY = '../thread.js';

/** The flags that decide how the thread's listeners behave, where its packages are found and what it prints. */
const INHERITED_FLAG =
  /^--(tls-m(in|ax)-v1\.\d|max-http-header-size=\d+|preserve-symlinks(-main)?|no-(addons|deprecation|warnings))$/;

/** Starts the thread from our own file or, in a service's bundle, from the text that came with us. */
export function spawnWorker(workerData: WorkerData): Worker {
  const transferList = [workerData, ...workerData.parts.values()].flatMap((data) => data?.port ?? []);
  const options = { workerData, transferList, name: 'sockctl', ...withoutPreloads() };
  const { isBackground } = workerData.options;
  // A process that exits while a worker is inside koffi aborts. A private socket does without it.
  if (isBackground) options.execArgv.push('--no-addons');
  const worker = IS_BUNDLED
    ? new Worker(bundledScript(), { ...options, eval: true })
    : new Worker(path.join(path.dirname(module.filename), WORKER_ENTRY), options);
  if (isBackground) worker.unref();
  return worker;
}

function bundledScript(): string {
  const source: string = require('./worker-source.js');
  const file = JSON.stringify(runningFile());
  // The `require` of an evaluated script would look for optional packages in the working folder.
  return `((require, __filename) => {${source}\n})(require('node:module').createRequire(${file}), ${file})`;
}

/**
 * The service's agents and loaders are not for this thread. Node gives a worker the flags of `execArgv`, and also those
 * of NODE_OPTIONS in its `env`. It refuses a process-wide flag in either, so we choose flags to keep, not to drop.
 */
function withoutPreloads(): { execArgv: string[]; env: NodeJS.ProcessEnv } {
  const { NODE_OPTIONS: _, ...env } = process.env;
  const execArgv = nodeFlags().filter((flag) => INHERITED_FLAG.test(flag));
  // Under Yarn's Plug'n'Play, no package can be found without its preload.
  if (process.versions.pnp) execArgv.push('--require', nativeRequire().resolve('pnpapi'));
  return { execArgv, env };
}
