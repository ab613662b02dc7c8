import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { Hooks } from '../support/hooks.js';
import type { Logger } from '../support/logger.js';
import { maskedError } from '../support/masked-error.js';
import { messageOf } from '../support/thrown.js';
import { within } from '../support/time.js';
import type { ProcessAnswer, ProcessGroup } from './processes.js';

/** Text that an operator sends to a part of the service, with `sockctl plugin msg TAG DATA`. */
export interface Messages {
  /** Returns what removes the subscriber. */
  on(tag: string, subscriber: (data: string) => unknown): () => void;
  /** Waits for each subscriber of the tag in turn, in every process, and tells how many there were. */
  send(tag: string, data: string): Promise<number>;
}

interface Delivery {
  subscribers: number;
  problems: string[];
}

export class MessageBus implements Messages {
  readonly #subscribers = new Map<string, Hooks<[string]>>();
  readonly #deliverInEach: (tag: string, data: string) => Promise<ProcessAnswer<Delivery>[]>;

  constructor(
    processes: ProcessGroup,
    private readonly log: Logger,
    private readonly scrub: (text: string) => string,
    private readonly timeoutMs: number,
  ) {
    this.#deliverInEach = processes.inEach('message', (tag: string, data: string) => this.#deliver(tag, data));
  }

  on(tag: string, subscriber: (data: string) => unknown): () => void {
    const hooks = this.#subscribers.get(tag) ?? new Hooks();
    this.#subscribers.set(tag, hooks);
    return hooks.add(subscriber);
  }

  async send(tag: string, data: string): Promise<number> {
    const answers = await this.#deliverInEach(tag, data);
    const problems = answers.flatMap(({ pid, value }) =>
      (value?.problems ?? []).map((problem) => (answers.length > 1 ? `${problem} (in process ${pid})` : problem)),
    );
    if (problems.length > 0)
      throw new ExecutionError(problems.map((message) => ({ code: ProblemCode.Plugin, message })));
    return answers.reduce((sum, { value }) => sum + (value?.subscribers ?? 0), 0);
  }

  async #deliver(tag: string, data: string): Promise<Delivery> {
    const subscribers = this.#subscribers.get(tag)?.all ?? [];
    const problems: string[] = [];
    for (const subscriber of subscribers) {
      try {
        await within(this.timeoutMs, undefined, () => subscriber(data));
      } catch (error) {
        this.log.error({ tag, err: maskedError(error, this.scrub) }, 'A subscriber threw');
        problems.push(`A subscriber of ${tag} failed: ${this.scrub(messageOf(error))}`);
      }
    }
    return { subscribers: subscribers.length, problems };
  }
}
