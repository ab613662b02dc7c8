import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { once } from '../support/lazy.js';
import { load } from '../support/load.js';
import { isMap } from '../support/values.js';

import type { Backtrace } from './backtrace.js';
import type { Captures } from './captures.js';
import type { Obstacles } from './obstacles.js';
import type { DiagnosticsState } from './shared-state.js';

const LONGEST_PROFILE_S = 600;
/** A main thread that has missed a heartbeat may be in the middle of a long loop. */
const BUSY_MS = 150;

interface Diagnostic {
  options: { description: string; access: 'read' | 'write'; params?: object };
  /** Whether the dedicated thread, which checks no schema, may run the call. If not, the main thread judges it. */
  takes?(diagnostics: Diagnostics, connection: unknown, params: unknown): boolean;
  run(diagnostics: Diagnostics, connection: unknown, params: unknown): unknown;
}

export const BACKTRACE_METHOD = 'get_server_backtrace';

/** The methods that look into the main thread. Each runs on whichever thread admits its caller. */
export const DIAGNOSTICS = new Map<string, Diagnostic>(
  Object.entries({
    [BACKTRACE_METHOD]: {
      options: { description: "Show the main thread's JavaScript stack, even while it is stuck", access: 'write' },
      run: (diagnostics) => diagnostics.backtrace(),
    },
    admin_server_start_profile: {
      options: {
        description: 'Start a CPU profile of the main thread, for get_server_capture on this connection',
        access: 'write',
        params: {
          type: 'object',
          required: ['seconds'],
          properties: { seconds: { type: 'number', exclusiveMinimum: 0, maximum: LONGEST_PROFILE_S } },
        },
      },
      takes: (diagnostics, _connection, params) =>
        !diagnostics.obstacles.isOutOfReach &&
        isMap(params) &&
        typeof params.seconds === 'number' &&
        params.seconds > 0 &&
        params.seconds <= LONGEST_PROFILE_S,
      run: (diagnostics, connection, params) =>
        diagnostics.startProfile(connection, (params as { seconds: number }).seconds),
    },
    admin_server_start_heap_snapshot: {
      options: {
        description: 'Pause the service for a heap snapshot, for get_server_capture on this connection',
        access: 'write',
      },
      takes: (diagnostics) => !diagnostics.obstacles.isOutOfReach,
      run: (diagnostics, connection) => diagnostics.startHeapSnapshot(connection),
    },
    // Starting is what needs write access and is audited. This gives a connection only what it started.
    get_server_capture: {
      options: { description: "Read the next part of this connection's profile or heap snapshot", access: 'read' },
      takes: (diagnostics, connection) => diagnostics.isCapturing(connection),
      run: (diagnostics, connection) => diagnostics.captures.read(connection),
    },
  } satisfies Record<string, Diagnostic>),
);

/** One thread's means of running them, loaded on first use. A connection is any value that stands for one. */
export class Diagnostics {
  #captures: Captures | undefined;
  readonly #backtracer = once(
    () => new (load('the backtracer', (): typeof import('./backtrace.js') => require('./backtrace.js')).Backtracer)(),
  );

  constructor(
    readonly state: DiagnosticsState,
    private readonly limits: Limits,
    readonly obstacles: Obstacles,
    /** The main thread, as a dedicated one sees it. The main thread itself has none. */
    private readonly main?: { readonly silentMs: number },
  ) {}

  get captures(): Captures {
    const { Captures } = load('the profiler', (): typeof import('./captures.js') => require('./captures.js'));
    this.#captures ??= new Captures(this.state, this.limits, !this.main);
    return this.#captures;
  }

  async backtrace(): Promise<Backtrace> {
    refuseFor(this.obstacles.backtrace);
    // A main thread that gets as far as this is not stuck.
    return this.main ? this.#backtracer().capture() : { state: 'idle', frames: [] };
  }

  startProfile(connection: unknown, seconds: number): void {
    refuseFor(this.obstacles.profile);
    const isBusy = this.main && this.main.silentMs > BUSY_MS;
    this.captures.startProfile(connection, seconds, () => isBusy && this.#backtracer().recompile());
  }

  startHeapSnapshot(connection: unknown): void {
    refuseFor(this.obstacles.heap);
    this.captures.startHeapSnapshot(connection);
  }

  isCapturing(connection: unknown): boolean {
    return this.#captures?.isFor(connection) ?? false;
  }

  /** Ends whatever a connection that has closed had started. */
  leave(connection: unknown): void {
    this.#captures?.drop(connection);
  }
}

function refuseFor(obstacle: string | undefined): void {
  if (obstacle) throw new ExecutionError(ProblemCode.Unexpected, obstacle);
}
