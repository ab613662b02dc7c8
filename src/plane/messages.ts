import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { Hooks } from '../support/hooks.js';
import type { Logger } from '../support/logger.js';
import { maskedError } from '../support/masked-error.js';
import { messageOf } from '../support/thrown.js';

/** Text that an operator sends to a part of the service, with `sockctl plugin msg TAG DATA`. */
export interface Messages {
  /** Returns what removes the subscriber. */
  on(tag: string, subscriber: (data: string) => unknown): () => void;
  /** Waits for each subscriber of the tag in turn, and tells how many there were. */
  send(tag: string, data: string): Promise<number>;
}

export class MessageBoard implements Messages {
  readonly #subscribers = new Map<string, Hooks<[string]>>();

  constructor(
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
  ) {}

  on(tag: string, subscriber: (data: string) => unknown): () => void {
    const hooks = this.#subscribers.get(tag) ?? new Hooks();
    this.#subscribers.set(tag, hooks);
    return hooks.add(subscriber);
  }

  async send(tag: string, data: string): Promise<number> {
    const subscribers = this.#subscribers.get(tag)?.all ?? [];
    const failures: string[] = [];
    for (const subscriber of subscribers) {
      try {
        await subscriber(data);
      } catch (error) {
        this.log.error({ tag, err: maskedError(error, this.scrub) }, 'A subscriber threw');
        failures.push(`A subscriber of ${tag} failed: ${this.scrub(messageOf(error))}`);
      }
    }
    if (failures.length > 0)
      throw new ExecutionError(failures.map((message) => ({ code: ProblemCode.Plugin, message })));
    return subscribers.length;
  }
}
