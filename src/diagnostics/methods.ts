import type { MethodOptions } from '../dispatch/method.js';
import type { Session, SessionCallContext } from '../dispatch/session.js';
import { once } from '../support/lazy.js';
import { load } from '../support/load.js';
import type { Diagnostics, Surroundings } from './diagnostics.js';

const LONGEST_PROFILE_S = 600;

export interface DiagnosticMethod {
  name: string;
  options: MethodOptions;
  handler(params: never, call: unknown): unknown;
}

/** One thread's diagnostics, whose code is loaded when they are first used. */
export function diagnosticsFor(surroundings: () => Surroundings): () => Diagnostics {
  return once(() => {
    const { Diagnostics } = load('the diagnostics', (): typeof import('./diagnostics.js') =>
      require('./diagnostics.js'),
    );
    return new Diagnostics(surroundings());
  });
}

/** The methods that look into the main thread. Each runs on whichever thread admits its caller. */
export function diagnosticMethods(
  diagnostics: () => Diagnostics,
): Record<'backtrace' | 'profile' | 'heap' | 'capture', DiagnosticMethod> {
  const method = <P>(
    name: string,
    options: MethodOptions,
    run: (session: Session, params: P) => unknown,
  ): DiagnosticMethod => ({
    name,
    options: { ...options, concurrent: true },
    handler(params, call) {
      const { session } = call as SessionCallContext;
      return session.isClosed ? undefined : run(session, params);
    },
  });
  return {
    backtrace: method(
      'get_server_backtrace',
      { description: "Show the main thread's JavaScript stack, even while it is stuck", access: 'write' },
      () => diagnostics().backtrace(),
    ),
    profile: method(
      'admin_server_start_profile',
      {
        description: 'Start a CPU profile of the main thread, for get_server_capture on this connection',
        access: 'write',
        params: {
          type: 'object',
          required: ['seconds'],
          properties: { seconds: { type: 'number', exclusiveMinimum: 0, maximum: LONGEST_PROFILE_S } },
        },
      },
      (session, { seconds }: { seconds: number }) => diagnostics().startProfile(session, seconds),
    ),
    heap: method(
      'admin_server_start_heap_snapshot',
      {
        description: 'Pause the service for a heap snapshot, for get_server_capture on this connection',
        access: 'write',
      },
      (session) => diagnostics().startHeapSnapshot(session),
    ),
    // Starting is what needs write access and is audited. This gives a connection only what it started.
    capture: method(
      'get_server_capture',
      { description: "Read the next part of this connection's profile or heap snapshot", access: 'read' },
      (session) => diagnostics().captures.read(session),
    ),
  };
}
