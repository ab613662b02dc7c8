import { method, READ } from '../dispatch/declare.js';
import type { CallContext } from '../dispatch/method.js';
import type { Session, SessionCallContext } from '../dispatch/session.js';
import { choice, integer, number, object, objects, success, text } from '../protocol/schema/builders.js';
import { once } from '../support/lazy.js';
import { load } from '../support/load.js';
import type { Diagnostics, Surroundings } from './diagnostics.js';

const SECONDS = { type: 'number', exclusiveMinimum: 0, maximum: 600 } as const;
const WRITE = { access: 'write', concurrent: true, thread: 'any' } as const;
const FRAMES = objects({ function: text, file: text, line: integer, column: integer });

/** One thread's diagnostics, whose code is loaded when they are first used. */
export function diagnosticsFor(surroundings: () => Surroundings): () => Diagnostics {
  return once(() => {
    const { Diagnostics } = load('the diagnostics', (): typeof import('./diagnostics.js') =>
      require('./diagnostics.js'),
    );
    return new Diagnostics(surroundings());
  });
}

const sessionOf = (call: CallContext): Session => (call as SessionCallContext).session;

/** Nothing would end a capture that began after its connection had closed. */
function ifOpen(call: CallContext, start: (session: Session) => void): void {
  if (!sessionOf(call).isClosed) start(sessionOf(call));
}

/** The methods that look into the main thread. Each runs on whichever thread admits its caller. */
export function diagnosticMethods(diagnostics: () => Diagnostics) {
  return {
    get_server_backtrace: method(
      {
        ...WRITE,
        description: "Show the main thread's JavaScript stack, even while it is stuck",
        result: object({ state: choice('idle', 'running', 'native'), frames: FRAMES }),
      },
      () => diagnostics().backtrace(),
    ),
    admin_server_start_profile: method(
      {
        ...WRITE,
        description: 'Start a CPU profile of the main thread, for get_server_capture on this connection',
        params: { type: 'object', required: ['seconds'], properties: { seconds: SECONDS } },
        result: success,
      },
      ({ seconds }, call) => ifOpen(call, (session) => diagnostics().startProfile(session, seconds)),
    ),
    admin_server_start_heap_sample: method(
      {
        ...WRITE,
        description:
          'Start sampling what the main thread allocates and keeps, for get_server_capture on this connection',
        params: { type: 'object', properties: { seconds: SECONDS } },
        result: success,
      },
      ({ seconds = 10 }, call) => ifOpen(call, (session) => diagnostics().startHeapSample(session, seconds)),
    ),
    admin_server_start_heap_snapshot: method(
      {
        ...WRITE,
        description: 'Pause the service for a heap snapshot, for get_server_capture on this connection',
        params: {
          type: 'object',
          properties: {
            force: { type: 'boolean', description: "Take it even if it may pass the cgroup's memory limit" },
          },
        },
        result: success,
      },
      ({ force = false }, call) => ifOpen(call, (session) => diagnostics().startHeapSnapshot(session, force)),
    ),
    // Starting is what needs write access and is audited. This gives a connection only what it started.
    get_server_capture: method(
      {
        ...READ,
        thread: 'any',
        description: "Read the next part of this connection's profile or heap snapshot",
        result: object({ state: choice('recording', 'sending', 'done'), amount: number, base64: text }),
      },
      (_params, call) => diagnostics().captures.read(sessionOf(call)),
    ),
  };
}
