import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { Hooks } from '../../support/hooks.js';
import type { Candidate, DrainTarget } from '../commit/candidate.js';
import { hookSteps } from '../commit/hook-steps.js';
import type { Origin, Pipeline } from '../commit/pipeline.js';
import type { Participant, Step } from '../commit/step.js';

export interface DrainOptions {
  /** The operator asks that new connections be refused too. */
  noNewConnections: boolean;
}

/** Whether the service has been asked to finish its work and take no more. A restart clears it. */
export interface Drain {
  readonly active: boolean;
  /** Runs `hook` when draining starts or stops. A throw undoes that. Returns what removes the hook. */
  onChange(hook: (draining: boolean, options: DrainOptions) => unknown): () => void;
  start(options?: Partial<DrainOptions>, origin?: Origin): Promise<void>;
  stop(origin?: Origin): Promise<void>;
}

export class DrainState implements Drain, Participant {
  active = false;
  #noNewConnections = false;
  readonly #hooks = new Hooks<[boolean, DrainOptions]>();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly announce: (data: object) => void,
  ) {}

  onChange(hook: (draining: boolean, options: DrainOptions) => unknown): () => void {
    return this.#hooks.add(hook);
  }

  start({ noNewConnections = false }: Partial<DrainOptions> = {}, origin: Origin = {}): Promise<void> {
    return this.#commit({ active: true, noNewConnections }, origin);
  }

  stop(origin: Origin = {}): Promise<void> {
    return this.#commit({ active: false, noNewConnections: false }, origin);
  }

  plan({ drain }: Candidate): Step[] {
    if (!drain || drain.active === this.active) return [];
    const swap =
      ({ active, noNewConnections }: DrainTarget) =>
      (): void => {
        this.active = active;
        this.#noNewConnections = noNewConnections;
      };
    const before = { active: this.active, noNewConnections: this.#noNewConnections };
    return [
      { label: 'Draining', actions: { install: swap(drain) }, undo: { install: swap(before) } },
      ...hookSteps<[boolean, DrainOptions]>('The drain hook', this.#hooks, {
        next: [drain.active, { noNewConnections: drain.noNewConnections }],
        current: () => [this.active, { noNewConnections: this.#noNewConnections }],
      }),
    ];
  }

  #commit(drain: DrainTarget, { signal, who }: Origin): Promise<void> {
    return this.pipeline.exclusively(async () => {
      if (drain.active === this.active) {
        throw new ExecutionError(
          ProblemCode.Drain,
          this.active ? 'Server already draining.' : 'Server is not draining.',
        );
      }
      await this.pipeline.commit({ drain }, { signal });
      this.announce({ draining: drain.active, no_new_connections: drain.noNewConnections, who });
    });
  }
}
