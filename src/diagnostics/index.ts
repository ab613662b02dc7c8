// diagnostics/ looks into a running service: where its main thread is, and where its time and memory go.
import type { Ports } from '../core/ports.js';
import type { Task } from '../dispatch/task.js';
import { BACKTRACE_METHOD, DIAGNOSTICS, Diagnostics } from './diagnostics.js';
import { findObstacles } from './obstacles.js';
import { DiagnosticsState } from './shared-state.js';

/**
 * Adds the diagnostic methods. The dedicated thread answers them itself, unless the caller's access rests on a login.
 */
export function attachDiagnostics({ registry, metrics, limits }: Ports, hasThread: boolean): DiagnosticsState {
  const state = new DiagnosticsState();
  const diagnostics = new Diagnostics(state, limits, findObstacles());
  for (const [name, { options, run }] of DIAGNOSTICS) {
    if (name === BACKTRACE_METHOD && !hasThread) continue;
    registry.add(name, { ...options, concurrent: true }, (params, call) => {
      const { session } = call as Task;
      session.onClose = () => diagnostics.leave(session);
      return session.isClosed ? undefined : run(diagnostics, session, params);
    });
  }
  const description = 'Times that the main thread was stuck past unresponsive_ms';
  if (hasThread) metrics.counterAt('sockctl.main_thread.stalls', description, state.stalls);
  return state;
}
