import path from 'node:path';
// A test runner may have put a browser's timers, which have no `unref`, in place of the global ones.
import { setTimeout } from 'node:timers';
import { MessageChannel, type MessagePort, Worker } from 'node:worker_threads';
import { IS_BUNDLED, nativeRequire, runningFile } from '../support/bundling.js';
import { orUndefined } from '../support/thrown.js';
import { exitGuard } from '../system/exit-guard.js';
import { nodeFlags } from '../system/permission-refusals.js';
import type { WorkerData } from './messages.js';

/** The thread's entry point, from this folder. The build bundles it, with all that it imports, as worker-source.js. */
export const WORKER_ENTRY = '../thread.js';

/** The flags that decide how the thread's listeners behave, where its packages are found and what it prints. */
const INHERITED_FLAG =
  /^--(tls-m(in|ax)-v1\.\d|max-http-header-size=\d+|preserve-symlinks(-main)?|no-(addons|deprecation|warnings))$/;

/** A plane that has not listened by then may never do so. */
const SPARE_MS = 5000;

export interface Spawned {
  worker: Worker;
  /** Carries `WorkerData`, and then `ToMain` and `ToWorker`. Node and agents post messages of their own on the usual one. */
  port: MessagePort;
}

/** A worker that has been started ahead of its use, and does nothing until it gets its data. */
let spare: Spawned | undefined;

/** A failure is left for `spawnWorker` to meet again, and to report. */
export function startSpareWorker(): void {
  const spawned = spare ? undefined : orUndefined(newWorker);
  if (!spawned) return;
  spare = spawned;
  const discard = (): void => {
    if (spare !== spawned) return;
    spare = undefined;
    void spawned.worker.terminate();
  };
  spawned.worker.on('error', discard).on('exit', discard).unref();
  setTimeout(discard, SPARE_MS).unref();
}

export function spawnWorker(data: WorkerData): Spawned {
  const spawned = spare ?? newWorker();
  const ports = [...data.parts.values()].flatMap((part) => part?.port ?? []);
  spawned.port.postMessage(data, ports);
  if (data.options.isBackground) spawned.worker.unref();
  else spawned.worker.ref();
  spare = undefined;
  return spawned;
}

/** Starts the thread from our own file or, in a service's bundle, from the text that came with us. */
function newWorker(): Spawned {
  const { port1, port2 } = new MessageChannel();
  const workerData = { port: port2, ...exitGuard() };
  const options = { name: 'sockctl', workerData, transferList: [port2], eval: IS_BUNDLED, ...withoutPreloads() };
  const script = IS_BUNDLED ? bundledScript() : path.join(path.dirname(module.filename), WORKER_ENTRY);
  return { worker: new Worker(script, options), port: port1 };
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
