import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { Hooks } from '../../support/hooks.js';
import { refuseUnknownKeys } from '../../support/options.js';
import type { Candidate, DrainTarget } from '../commit/candidate.js';
import { hookSteps } from '../commit/hook-steps.js';
import type { Origin } from '../commit/pipeline.js';
import type { Participant, Step } from '../commit/step.js';
import type { ConfigContext } from '../context.js';

const NOT_DRAINING: DrainTarget = { active: false, noNewConnections: false, keep: false };
const KEY = 'current';
const ADVICE = '"sockctl server drain --keep" starts one that outlasts a restart.';

export interface DrainOptions {
  /** The operator asks that new connections be refused too. */
  noNewConnections: boolean;
}

type StartOptions = Partial<DrainOptions & { keep: boolean }>;

/** Whether the service has been asked to finish its work and take no more. A restart clears it, unless it is kept. */
export interface Drain {
  readonly active: boolean;
  /** Whether the drain outlasts a restart. */
  readonly kept: boolean;
  /**
   * Runs `hook` when draining starts or stops. A throw undoes that. A kept drain runs it again during `listen`.
   * Returns what removes the hook.
   */
  onChange(hook: (draining: boolean, options: DrainOptions) => unknown): () => void;
  /** `keep` needs a state folder, and can be given for a drain that has already begun. */
  start(options?: StartOptions, origin?: Origin): Promise<void>;
  stop(origin?: Origin): Promise<void>;
}

export class DrainState implements Drain, Participant {
  /** Whether other processes may start, or take over, while this one drains. */
  outlivesProcess = false;
  readonly start: Drain['start'];
  readonly stop: Drain['stop'];
  readonly #stored: ReadonlyMap<string, { keep: boolean; no_new_connections: boolean }>;
  readonly #hooks = new Hooks<[boolean, DrainOptions]>();
  #state = NOT_DRAINING;
  /** A kept drain is active from the first moment, which is before any hook can have been added. */
  #areHooksBehind = false;
  #wasSetByOperator = false;

  constructor(private readonly context: ConfigContext) {
    const start = context.route('drain.start', (origin, options: StartOptions = {}) => this.#start(options, origin));
    const stop = context.route('drain.stop', (origin) => this.#stop(origin));
    this.start = (options, origin = {}) => start(origin, options);
    this.stop = (origin = {}) => stop(origin);
    this.#stored = context.store.table('drain');
    const { drain } = this.storedTarget;
    if (drain.keep) this.#state = drain;
    this.#areHooksBehind = this.active;
  }

  get active(): boolean {
    return this.#state.active;
  }

  get kept(): boolean {
    return this.#state.keep;
  }

  onChange(hook: (draining: boolean, options: DrainOptions) => unknown): () => void {
    return this.#hooks.add(hook);
  }

  #start(options: StartOptions, origin: Origin): Promise<void> {
    return this.context.pipeline.exclusively(async () => {
      refuseUnknownKeys('drain.start', options, ['noNewConnections', 'keep']);
      const { noNewConnections = false, keep = false } = options;
      if (keep && !this.context.hasStateDir)
        throw drainError('A drain cannot be kept: the service has no state folder.');
      if (!this.active) return this.#commit({ active: true, noNewConnections, keep }, origin);
      const addsOnlyKeep = keep && !this.kept && (!noNewConnections || this.#state.noNewConnections);
      if (!addsOnlyKeep) throw drainError('Server already draining.');
      return this.#commit({ ...this.#state, keep }, origin);
    }, 'urgent');
  }

  #stop(origin: Origin): Promise<void> {
    return this.context.pipeline.exclusively(async () => {
      if (!this.active) throw drainError('Server is not draining.');
      return this.#commit(NOT_DRAINING, origin);
    }, 'urgent');
  }

  get storedTarget(): { drain: DrainTarget } {
    const row = this.#stored.get(KEY);
    return { drain: row ? { active: true, noNewConnections: row.no_new_connections, keep: row.keep } : NOT_DRAINING };
  }

  plan({ drain }: Candidate): Step[] {
    if (!drain) return [];
    const swap = (state: DrainTarget) => (): void => {
      this.#state = state;
    };
    const argumentsFor = ({ active, noNewConnections }: DrainTarget): [boolean, DrainOptions] => [
      active,
      { noNewConnections },
    ];
    // A managed program keeps running through our restart, so the next start must know that it was draining.
    const isStored = drain.keep || (drain.active && (this.outlivesProcess || this.context.files.readsDraining));
    const row = isStored ? { keep: drain.keep, no_new_connections: drain.noNewConnections } : null;
    const own: Step = {
      label: 'Draining',
      actions: { install: swap(drain) },
      undo: { install: swap(this.#state) },
      writes: () => ({ drain: row || this.#stored.has(KEY) ? [[KEY, row]] : [] }),
      publish: () => {
        this.#areHooksBehind = false;
      },
    };
    if (drain.active === this.active && !this.#areHooksBehind) return [own];
    const calls = { next: argumentsFor(drain), current: () => argumentsFor(this.#state) };
    return [own, ...hookSteps('The drain hook', this.#hooks, calls)];
  }

  /** Says what came of the drain from before the restart, and tells the hooks of one that was kept. */
  async resume(): Promise<void> {
    const { pipeline, holds, log } = this.context;
    if (!this.#stored.has(KEY)) return;
    if (this.kept) log.warn({}, 'The service is still draining. "sockctl server drain --undo" ends that.');
    else
      log.warn(
        {},
        `The restart has ended a drain, so ${this.outlivesProcess ? 'the service takes' : 'the programs take'} work again. ${ADVICE}`,
      );
    await pipeline
      .exclusively(() =>
        pipeline.commit(
          { drain: this.#state, ...holds.atDeadline },
          { noUndoFrom: 'prepare', occasion: 'At start-up' },
        ),
      )
      .catch((error) => log.error({ err: error }, 'Could not save the state of the drain'));
  }

  /** A service that drains itself on its way out needs no warning. */
  warnIfEnding(): void {
    if (!this.active || this.kept || !this.#wasSetByOperator || this.outlivesProcess) return;
    this.context.log.warn({}, `The service is stopping, and its next start ends the drain. ${ADVICE}`);
  }

  async #commit(drain: DrainTarget, { signal, who }: Origin): Promise<void> {
    await this.context.pipeline.commit({ drain }, { signal });
    this.#wasSetByOperator = who !== undefined;
    this.context.announce('drain', { draining: drain.active, no_new_connections: drain.noNewConnections, who });
  }
}

function drainError(message: string): ExecutionError {
  return new ExecutionError(ProblemCode.Drain, message);
}
