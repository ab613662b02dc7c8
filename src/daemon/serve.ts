import path from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { pathToFileURL } from 'node:url';
import type { ControlPlane, Plugin } from '../index.js';
import * as sockctl from '../index.js';
import { shellWord } from '../support/printable.js';
import { failure, messageOf } from '../support/thrown.js';
import { activatedSockets } from '../system/activation.js';
import { defaultSocketPath } from '../system/socket-path.js';
import { ConfigFile } from './config-file.js';
import { DaemonLog } from './log.js';

const DEFAULT_CONFIG = path.join(__dirname, '../../../etc/sockctl.yaml');
const SAMPLING_MS = 20;

export interface ServeOptions {
  config: string | undefined;
  /** Validate, and touch no socket. */
  check: boolean;
  /** With `check`: run the programs' own checks too. */
  runChecks: boolean;
  /** From the command line, which wins over the config file. */
  socket: string | undefined;
  /** Asked for only if nothing else names the socket. */
  usualSocket(): string;
}

/** Resolves once the daemon has stopped, or with `check` to what an operator should know of the config. */
export async function serve({ config: file, check, runChecks, socket, usualSocket }: ServeOptions): Promise<string[]> {
  const config = new ConfigFile(file ?? DEFAULT_CONFIG);
  const { options } = config;
  const log = new DaemonLog();
  const { logger } = log;
  const [passedIn] = [...activatedSockets().keys()].filter(
    (one) => !options.listeners?.some((other) => other.socket === one),
  );
  const plane = sockctl.createControlPlane({
    ...options,
    socket: socket ?? passedIn ?? options.socket ?? usualSocket(),
    thread: false,
    logger,
  });
  (config.definesRecords ? config : new ConfigFile(DEFAULT_CONFIG)).declareRecords(plane);
  measureProcess(plane);
  for (const plugin of config.plugins) await loadPlugin(plane, plugin);
  log.follow(plane);
  if (check) {
    const skipped = config.hasChecks ? ['The check commands were not run. Add --run-checks to run them.'] : [];
    if (!runChecks) plane.check();
    return [...(runChecks ? await plane.runChecks() : skipped), ...plane.config.status().problems];
  }

  // A plugin's stray promise is its own bug, and no reason to take the socket away.
  process.on('unhandledRejection', (error) =>
    logger.error({ err: error }, 'A promise was rejected, and nothing handled it'),
  );
  const stopping = nextStopSignal();
  const listening = plane.listen();
  process.on('SIGHUP', () => void listening.then(() => hangUp(plane)).catch(() => {}));
  const addresses = await listening;
  for (const address of addresses) logger.info(address, 'Listening');
  if (!options.stateDir) logger.info({}, 'There is no state_dir, so changes last only until the daemon stops');
  const [first] = addresses;
  if (first && 'socket' in first && first.dialect === 'traffic-server')
    logger.info({}, `Try: ${firstCommand(first.socket)}`);

  logger.info({ signal: await stopping }, 'Stopping');
  await plane.close();
  return [];
}

/** A second signal finds no handler, and so ends the process at once. */
function nextStopSignal(): Promise<string> {
  return new Promise((resolve) => {
    const stop = (signal: string): void => {
      // Ctrl-C under npm arrives twice, from the terminal and from npm.
      setTimeout(() => process.off('SIGTERM', stop).off('SIGINT', stop), 500).unref();
      resolve(signal);
    };
    process.on('SIGTERM', stop).on('SIGINT', stop);
  });
}

async function hangUp(plane: ControlPlane): Promise<void> {
  for (const step of [() => plane.reopenAuditFile(), () => plane.call('admin_config_reload')]) {
    try {
      await step();
    } catch (error) {
      plane.log.error({}, `On SIGHUP: ${messageOf(error)}`);
    }
  }
}

async function loadPlugin(plane: ControlPlane, file: string): Promise<void> {
  try {
    const { default: exported } = await import(pathToFileURL(file).href);
    // A module compiled to CommonJS has its default export one level down.
    const plugin: Plugin | undefined = exported?.default ?? exported;
    if (typeof plugin !== 'function')
      throw new Error('its default export must be a function (plane, sockctl) => { … }');
    await plane.plugin(path.parse(file).name, () => plugin(plane, sockctl));
  } catch (error) {
    throw failure(`Cannot load the plugin ${file}`, error);
  }
}

function measureProcess({ metrics }: ControlPlane): void {
  const delay = monitorEventLoopDelay({ resolution: SAMPLING_MS });
  let worstSeconds = 0;
  const current = (): number => Math.max(0, delay.max / 1e6 - SAMPLING_MS) / 1000;
  delay.enable();
  setInterval(() => {
    worstSeconds = current();
    delay.reset();
  }, 10_000).unref();
  const gauge = (name: string, description: string, read: () => number): unknown =>
    metrics.gauge(`sockctl.process.${name}`, { description, read, replaceable: true });
  gauge('resident_memory_bytes', 'Resident memory', () => process.memoryUsage.rss());
  gauge('heap_used_bytes', 'JavaScript heap in use', () => process.memoryUsage().heapUsed);
  gauge('uptime_seconds', 'Time since the daemon started', () => Math.floor(process.uptime()));
  gauge('event_loop_delay_seconds', 'The longest event-loop delay in the last 10 to 20 seconds', () =>
    Number(Math.max(worstSeconds, current()).toFixed(6)),
  );
}

/** A command that works as printed, from a checkout or an install alike. */
function firstCommand(socket: string): string {
  const script = process.argv[1] ?? '';
  const isOnPath = path.basename(script) === 'sockctl' && !script.includes('node_modules/.bin');
  const program = isOnPath ? ['sockctl'] : ['node', script];
  const flag = socket === defaultSocketPath() ? [] : ['--socket', socket];
  return [...program, ...flag, 'config', 'match', '.'].map(shellWord).join(' ');
}
