// diagnostics/ looks into a running service: where its main thread is, and where its time and memory go.
import type { Ports } from '../core/ports.js';
import type { MethodOptions } from '../dispatch/method.js';
import { PRELOAD } from '../support/preload.js';
import { diagnosticMethods, diagnosticsFor } from './methods.js';
import { findObstacles } from './obstacles.js';
import { DiagnosticsState } from './shared-state.js';
import type { DiagnosticsData } from './worker.js';

/** Adds the diagnostic methods. A worker answers them itself, unless the caller's access rests on a login. */
export function attachDiagnostics({ registry, metrics, limits, workerParts }: Ports): void {
  // Beside sockctl/register the planes share this, so that a stall is reported once and one capture runs at a time.
  const shared: { diagnostics?: SharedArrayBuffer } = Reflect.get(globalThis, PRELOAD) ?? {};
  const state = new DiagnosticsState(shared.diagnostics);
  shared.diagnostics = state.buffer;
  const methods = diagnosticMethods(diagnosticsFor(() => ({ state, limits, obstacles: findObstacles() })));
  for (const [name, { options, handler }] of Object.entries(methods)) {
    if (workerParts || name !== 'get_server_backtrace') registry.add(name, options as MethodOptions, handler);
  }
  if (!workerParts) return;
  const description = 'Times that the main thread was stuck past unresponsive_ms';
  metrics.counterAt('sockctl.main_thread.stalls', description, state.stalls);
  workerParts.set('diagnostics', {
    connect: (): DiagnosticsData => ({ buffer: state.buffer, obstacles: findObstacles() }),
    onExit: (threadId) => state.unlock(threadId),
  });
}
