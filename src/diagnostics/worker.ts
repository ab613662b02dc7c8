import type { Placement, WorkerPorts } from '../core/worker-ports.js';
import { LONGEST_DELAY_MS } from '../support/time.js';
import { diagnosticMethods, diagnosticsFor } from './methods.js';
import type { Obstacles } from './obstacles.js';
import { DiagnosticsState } from './shared-state.js';
import { watchForStalls } from './stalls.js';

export interface DiagnosticsData {
  buffer: SharedArrayBuffer;
  obstacles: Obstacles;
}

/** The part that runs on a worker, and so can look into a main thread that is stuck. */
export function runDiagnostics(worker: WorkerPorts): void {
  const { limits, main } = worker;
  const { buffer, obstacles } = worker.dataOf('diagnostics') as DiagnosticsData;
  const state = new DiagnosticsState(buffer);
  const diagnostics = diagnosticsFor(() => ({ state, limits, obstacles, main }));

  let lastSeenPaused = Number.NEGATIVE_INFINITY;
  /** A snapshot's pause must not fail its own capture. */
  function silenceFor(silentMs: number): number {
    if (state.isPaused) lastSeenPaused = performance.now();
    return Math.min(silentMs, Math.round(performance.now() - lastSeenPaused));
  }

  const methods = diagnosticMethods(diagnostics);
  function add(name: keyof typeof methods, isHere: () => boolean): void {
    const { options, handler } = methods[name];
    const placement: Placement = { thread: () => (isHere() ? 'worker' : 'main'), silenceFor };
    // Each bounds its own wait, which may be longer than the service allows its handlers.
    worker.method(name, { ...options, timeoutMs: LONGEST_DELAY_MS }, handler, placement);
  }

  add('get_server_backtrace', () => true);
  add('admin_server_start_profile', () => !obstacles.isOutOfReach);
  add('admin_server_start_heap_sample', () => !obstacles.isOutOfReach);
  add('admin_server_start_heap_snapshot', () => !obstacles.isOutOfReach);
  add('get_server_capture', () => state.isLockedHere);
  worker.whileServing((cleanups) => cleanups.push(watchForStalls(worker, state, diagnostics)));
}
