import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { Hooks } from '../support/hooks.js';
import type { Origin, Pipeline } from './pipeline.js';
import { hookSteps } from './steps.js';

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

export class DrainState implements Drain {
  active = false;
  #options: DrainOptions = { noNewConnections: false };
  readonly #hooks = new Hooks<[boolean, DrainOptions]>();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly announce: (data: object) => void,
  ) {}

  onChange(hook: (draining: boolean, options: DrainOptions) => unknown): () => void {
    return this.#hooks.add(hook);
  }

  start({ noNewConnections = false }: Partial<DrainOptions> = {}, origin: Origin = {}): Promise<void> {
    return this.#change(true, { noNewConnections }, origin);
  }

  stop(origin: Origin = {}): Promise<void> {
    return this.#change(false, { noNewConnections: false }, origin);
  }

  #change(draining: boolean, options: DrainOptions, origin: Origin): Promise<void> {
    return this.pipeline.exclusively(async () => {
      if (draining === this.active) {
        throw new ExecutionError(ProblemCode.Drain, draining ? 'Server already draining.' : 'Server is not draining.');
      }
      await this.pipeline.enact(
        {
          files: { scene: { draining: () => draining } },
          hooks: hookSteps('The drain hook', this.#hooks, [draining, options], [!draining, this.#options]),
          swap: (forward) => {
            this.active = forward === draining;
          },
          writes: () => ({}),
          publish: () => {
            this.#options = options;
            this.announce({ draining, no_new_connections: options.noNewConnections, who: origin.who });
          },
        },
        origin,
      );
    });
  }
}
