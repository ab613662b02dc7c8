import type { Session } from '../dispatch/session.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { load } from '../support/load.js';
import { type Backtrace, Backtracer } from './backtrace.js';
import type { Captures } from './captures.js';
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
  #captures: Captures | undefined;

  constructor(private readonly surroundings: Surroundings) {}

  /** Loaded apart, since it cannot be without the inspector. */
  get captures(): Captures {
    const { state, limits, main } = this.surroundings;
    const { Captures } = load('the profiler', (): typeof import('./captures.js') => require('./captures.js'));
    this.#captures ??= new Captures(state, limits, !main);
    return this.#captures;
  }

  async backtrace(): Promise<Backtrace> {
    const { obstacles, main } = this.surroundings;
    refuseFor(obstacles.backtrace);
    // A main thread that gets as far as this is not stuck.
    return main ? this.#backtracer.capture() : { state: 'idle', frames: [] };
  }

  startProfile(session: Session, seconds: number): void {
    const { obstacles, main } = this.surroundings;
    refuseFor(obstacles.profile);
    const isBusy = main && main.silentMs > BUSY_MS;
    this.captures.startProfile(session, seconds, () => isBusy && this.#backtracer.recompile());
    session.onClose = () => this.#captures?.drop(session);
  }

  startHeapSample(session: Session, seconds: number): void {
    refuseFor(this.surroundings.obstacles.sample);
    this.captures.startHeapSample(session, seconds);
    session.onClose = () => this.#captures?.drop(session);
  }

  startHeapSnapshot(session: Session, isForced: boolean): void {
    refuseFor(this.surroundings.obstacles.heap);
    this.captures.startHeapSnapshot(session, isForced);
    session.onClose = () => this.#captures?.drop(session);
  }
}

function refuseFor(obstacle: string | undefined): void {
  if (obstacle) throw new ExecutionError(ProblemCode.Unexpected, obstacle);
}
