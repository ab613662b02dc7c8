import { constants } from 'node:os';
import path from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { ControlPlane, ControlPlaneOptions } from '../index.js';
import * as sockctl from '../index.js';
import { maskedError } from '../support/masked-error.js';
import { shellWord } from '../support/printable.js';
import { messageOf, readable } from '../support/thrown.js';
import { type PassedSocket, passedSocketAt, passedSockets } from '../system/activation.js';
import { defaultSocketPath, SOCKET_NAME } from '../system/socket-path.js';
import { ConfigFile, DEFAULT_CONFIG } from './config-file.js';
import { DaemonLog } from './log.js';
import { notifyReady } from './notify.js';
import { loadPlugin, whenLoaded } from './plugins.js';

const SAMPLING_MS = 20;
const SLOW_PLUGIN_MS = 5000;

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
  /** Whether a SIGHUP has come. The caller listens for it from before this module is loaded until the process ends. */
  hasHungUp(): boolean;
}

/** Resolves once the daemon has stopped, or with `check` to what an operator should know of the config. */
export async function serve(given: ServeOptions): Promise<string[]> {
  const { config: file, check, runChecks, socket, usualSocket, hasHungUp } = given;
  if (process.pid === 1) exitOnUnhandledSignals();
  const config = new ConfigFile(file ?? DEFAULT_CONFIG);
  const { options } = config;
  const log = new DaemonLog();
  const { logger } = log;
  const adminSocket = socket ?? adminSocketOf(options) ?? usualSocket();
  const unused = passedButNotFor([{ socket: adminSocket }, ...(options.listeners ?? [])]);
  const plane = sockctl.createControlPlane({
    ...options,
    socket: adminSocket,
    thread: false,
    logger,
  });
  config.declareRecords(plane);
  measureProcess(plane);
  for (const plugin of config.plugins) await watchLoading(plane, plugin, loadPlugin(plane, plugin));
  log.follow(plane);
  if (check) {
    const skipped = config.hasChecks ? ['The check commands were not run. Add --run-checks to run them.'] : [];
    if (!runChecks) plane.check();
    const unchecked = runChecks ? await checkPrograms(plane) : skipped;
    return [...plane.config.status().problems, ...unchecked];
  }

  // A plugin's stray promise is its own bug, and no reason to take the socket away.
  const scrub = (text: string): string => (plane.records as unknown as { scrub: typeof scrub }).scrub(text);
  process.on('unhandledRejection', (error) =>
    plane.log.error({ err: maskedError(readable(error), scrub) }, 'A promise was rejected, and nothing handled it'),
  );
  let isStopping = false;
  const stopping = nextStopSignal().finally(() => {
    isStopping = true;
  });
  let hasStarted = false;
  // Closing ends a start that waits, as for the fleet's version.
  void stopping.then(() => (hasStarted ? undefined : plane.close()));
  const addresses = await plane.listen();
  hasStarted = true;
  for (const address of addresses) logger.info(address, 'Listening');
  const why = adminSocket === false ? 'rpc.enabled is false, and no listener' : 'no listener';
  for (const { fd, path: passed } of unused) {
    const reason = passed ? `${why} has its path` : 'it is not a listening Unix stream socket with a path';
    logger.warn({ fd, socket: passed }, `A socket that was passed in is not served: ${reason}`);
  }
  if (!options.stateDir) logger.info({}, 'There is no state_dir, so changes last only until the daemon stops');
  const [first] = addresses;
  if (first && 'socket' in first && first.dialect === 'traffic-server')
    logger.info({}, `Try: ${firstCommand(first.socket)}`);

  const onHangUp = (): void => void (isStopping || hangUp(plane));
  process.on('SIGHUP', onHangUp);
  if (hasHungUp()) onHangUp();
  notifyReady().catch((error) => logger.warn({}, `Could not tell systemd that we are ready: ${messageOf(error)}`));

  logger.info({ signal: await stopping }, 'Stopping');
  await plane.close();
  return [];
}

/** Gives a note on each program whose check could not see its new files, and then what that means. */
async function checkPrograms(plane: ControlPlane): Promise<string[]> {
  const notes = await plane.runChecks();
  const meaning = 'The program did not check the new files, so it may still refuse them at a start or a reload.';
  return notes.length > 0 ? [...notes, meaning] : [];
}

/** A passed socket that no listener claims takes the place of the config's, unless that one was passed too. */
function adminSocketOf({ socket, listeners = [] }: ControlPlaneOptions): string | false | undefined {
  if (socket === false || (socket && passedSocketAt(socket))) return socket;
  const free = passedButNotFor(listeners).flatMap((passed) => passed.path ?? []);
  return free.find((one) => path.basename(one) === SOCKET_NAME) ?? free[0] ?? socket;
}

function passedButNotFor(listeners: readonly { socket?: string | false | undefined }[]): PassedSocket[] {
  const claimed = listeners.map(({ socket }) => socket && passedSocketAt(socket)?.fd);
  return passedSockets().filter(({ fd }) => !claimed.includes(fd));
}

/** The kernel spares PID 1 a signal's default action, so nothing would stop a start or a stop that hangs. */
function exitOnUnhandledSignals(): void {
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      if (process.listenerCount(signal) === 1) process.exit(128 + constants.signals[signal]);
    });
  }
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

/** A plugin may take its time, but not in silence. */
function watchLoading({ log }: ControlPlane, file: string, loading: Promise<void>): Promise<void> {
  const warn = (): void => log.warn({}, `The socket is not open yet, since the plugin ${file} is still loading`);
  const timer = setTimeout(warn, SLOW_PLUGIN_MS).unref();
  return whenLoaded(file, loading).finally(() => clearTimeout(timer));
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
