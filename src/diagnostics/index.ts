import type { Core } from '../core/core.js';
import type { Handler } from '../dispatch/method.js';
import type { Task } from '../dispatch/task.js';
import type { Limits } from '../protocol/limits.js';
import { BACKTRACE_METHOD, DIAGNOSTICS, Diagnostics } from './diagnostics.js';
import { findObstacles } from './obstacles.js';
import type { DiagnosticsState } from './shared-state.js';

/**
 * Adds the diagnostic methods. The dedicated thread answers them itself, unless the caller's access rests on a login.
 */
export function addDiagnostics(
  plane: { method(name: string, options: object, handler: Handler<never>): void; metrics: Core['metrics'] },
  state: DiagnosticsState,
  limits: Limits,
  hasThread: boolean,
): void {
  const diagnostics = new Diagnostics(state, limits, findObstacles());
  for (const [name, { options, run }] of DIAGNOSTICS) {
    if (name === BACKTRACE_METHOD && !hasThread) continue;
    plane.method(name, { ...options, concurrent: true }, (params, call) => {
      const { session } = call as Task;
      session.onClose = () => diagnostics.leave(session);
      return session.isClosed ? undefined : run(diagnostics, session, params);
    });
  }
  const description = 'Times that the main thread was stuck past unresponsive_ms';
  if (hasThread) plane.metrics.counterAt('sockctl.main_thread.stalls', description, state.stalls);
}
