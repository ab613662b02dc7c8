import { setMaxListeners } from 'node:events';
import { constants } from 'node:os';
import type { Context } from '../command.js';
import { pause } from '../interrupt.js';
import { isNoReply, Monitor, type Query } from './monitor.js';
import { view } from './view.js';

const PIPE_COLUMNS = 200;
/** Replies that come together are drawn together. */
const DRAW_DELAY_MS = 30;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
const QUIT_KEYS = ['q', '\x03', '\x04'];

export async function runTop(context: Context, intervalMs: number): Promise<void> {
  const { flags, server, out } = context;
  const controller = new AbortController();
  // Each call in progress listens to it, and a service may have many processes.
  setMaxListeners(0, controller.signal);
  const monitor = new Monitor(server, controller.signal);
  try {
    // A wrong socket or a lack of access is an error, which must not be hidden behind an empty screen.
    await monitor.read('status');
    if (monitor.isDown) throw monitor.errors.get('status');
    if (monitor.errors.has('status') && !monitor.isStuck) {
      await monitor.read('counters');
      if (monitor.errors.has('counters')) throw monitor.errors.get('counters');
    }
    if (out.canRedraw && !flags.has('format')) await showLive(context, monitor, intervalMs, controller);
    else await printSample(context, monitor, intervalMs);
  } finally {
    controller.abort();
  }
}

async function printSample({ server, out }: Context, monitor: Monitor, intervalMs: number): Promise<void> {
  const readAll = async (query: Query): Promise<void> => {
    await monitor.read(query);
    // A rate takes two readings.
    if (query === 'health' || query === 'changes' || isNoReply(monitor.errors.get(query))) return;
    await pause(intervalMs);
    await monitor.read(query);
  };
  await Promise.all(monitor.queries.map(readAll));
  if (monitor.isDown) throw monitor.errors.get('status');
  const { status, health, changes, isStuck } = monitor;
  server.show({
    status: isStuck ? { ...status, is_responding: 'false' } : status,
    processes: monitor.processes.map(({ delays: _, ...rest }) => rest),
    counters: monitor.counters.busiest().map(({ name, value, rates }) => ({ name, value, rate: rates.at(-1) })),
    ...(health && { health }),
    changes,
  });
  out.lines(view(monitor, server.socket, out.isTerminal ? out.size.columns : PIPE_COLUMNS));
}

async function showLive(
  { server, out }: Context,
  monitor: Monitor,
  intervalMs: number,
  controller: AbortController,
): Promise<void> {
  const { signal } = controller;
  const { socket } = server;
  let isStale = true;
  const invalidate = (): void => {
    isStale = true;
  };
  const poll = async (query: Query): Promise<void> => {
    do await monitor.read(query).then(invalidate);
    while (await pause(monitor.pauseAfter(query, intervalMs), signal));
  };
  const draw = async (): Promise<void> => {
    do {
      if (isStale) out.fill(view(monitor, socket, out.size.columns, out.size.rows));
      isStale = false;
    } while (await pause(DRAW_DELAY_MS, signal));
  };
  const onKeys = (keys: Buffer): void => {
    if (QUIT_KEYS.some((key) => keys.includes(key))) controller.abort();
  };
  const onSignal = (name: (typeof SIGNALS)[number]): void => {
    if (name !== 'SIGINT') process.exitCode = 128 + constants.signals[name];
    controller.abort();
  };
  const keyboard = process.stdin.isTTY ? process.stdin : undefined;
  for (const name of SIGNALS) process.on(name, onSignal);
  process.stdout.on('resize', invalidate);
  keyboard?.on('error', () => controller.abort());
  keyboard?.setRawMode(true).on('data', onKeys);
  const leaveFullScreen = out.enterFullScreen();
  try {
    await Promise.all([draw(), ...monitor.queries.map(poll)]);
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    controller.abort();
    leaveFullScreen();
    keyboard?.setRawMode(false).off('data', onKeys).pause();
    process.stdout.off('resize', invalidate);
    for (const name of SIGNALS) process.off(name, onSignal);
  }
}
