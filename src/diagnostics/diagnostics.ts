import type { Session } from '../dispatch/session.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { load } from '../support/load.js';
import { type Backtrace, Backtracer } from './backtrace.js';
import { Captures } from './captures.js';
import type { Obstacles } from './obstacles.js';
import type { DiagnosticsState } from './shared-state.js';

/** A main thread that has missed a heartbeat may be in the middle of a long loop. */
const BUSY_MS = 150;

export interface Surroundings {
  state: DiagnosticsState;
  limits: Limits;
  obstacles: Obstacles;
  /** The main thread, as a worker sees it. The main thread itself has none. */
  main?: { readonly silentMs: number };
}

/** One thread's means of looking into the main one. */
export class Diagnostics {
  readonly #backtracer = new Backtracer();
  readonly captures: Captures;

  constructor(private readonly surroundings: Surroundings) {
    this.captures = new Captures(surroundings.state, surroundings.limits, !surroundings.main);
  }

  async backtrace(): Promise<Backtrace> {
    const { obstacles, main } = this.surroundings;
    refuseFor(obstacles.backtrace);
    // A main thread that gets as far as this is not stuck.
    return main ? this.#backtracer.capture() : { state: 'idle', frames: [] };
  }

  startProfile(session: Session, seconds: number): void {
    const { obstacles, main } = this.surroundings;
    const { recordProfile } = recorders(obstacles.profile);
    const isBusy = main && main.silentMs > BUSY_MS;
    const onStart = (): unknown => isBusy && this.#backtracer.recompile();
    this.captures.start(session, (recording) => recordProfile(recording, seconds * 1000, onStart));
  }

  startHeapSample(session: Session, seconds: number): void {
    const { recordHeapSample } = recorders(this.surroundings.obstacles.sample);
    this.captures.start(session, (recording) => recordHeapSample(recording, seconds * 1000));
  }

  startHeapSnapshot(session: Session, isForced: boolean): void {
    const { recordHeap } = recorders(this.surroundings.obstacles.heap);
    this.captures.start(session, (recording) => recordHeap(recording, isForced));
  }
}

/** Loaded apart, since they cannot be without the inspector. */
function recorders(obstacle: string | undefined): typeof import('./recorders.js') {
  refuseFor(obstacle);
  return load('the profiler', () => require('./recorders.js'));
}

function refuseFor(obstacle: string | undefined): void {
  if (obstacle) throw new ExecutionError(ProblemCode.Unexpected, obstacle);
}
