import type { Drain } from '../config/traffic/drain.js';
import { load } from '../support/load.js';
import type { HttpDrain } from './http-drain.js';
import type { ProcessAnswer, ProcessGroup } from './processes.js';

/** A `node:http`, `node:https` or `node:http2` server, described so that our types need none of Node's. */
type HttpServer = { closeIdleConnections(): void } | { updateSettings(settings: never): void };

export interface InFlight {
  requests: number;
  /** How many servers are attached. */
  servers: number;
  /** The processes that did not answer, whose requests and servers are not counted. */
  uncountedPids: number[];
}

export interface ServiceDrain extends Drain {
  /**
   * Counts the requests in flight on a `node:http`, `node:https` or `node:http2` server, and sheds its kept
   * connections while the service drains. Returns what detaches it.
   *
   * @example
   * plane.drain.attach(fastify.server);
   */
  attach(server: HttpServer): () => void;
  /** Adds up the attached servers of every process. */
  inFlight(): Promise<InFlight>;
}

/** The state of the drain, together with the servers that follow it. */
export class AttachedDrain implements ServiceDrain {
  readonly start: Drain['start'];
  readonly stop: Drain['stop'];
  readonly onChange: Drain['onChange'];
  /** Told of each server that is attached. */
  onAttach: (() => void) | undefined;
  readonly #attached = new Map<HttpServer, HttpDrain>();
  readonly #countInEach: () => Promise<ProcessAnswer<number[]>[]>;
  readonly #state: Drain;

  constructor(state: Drain, processes: ProcessGroup) {
    this.#state = state;
    this.start = state.start;
    this.stop = state.stop;
    this.onChange = (hook) => state.onChange(hook);
    this.#countInEach = processes.inEach('inFlight', () => [...this.#attached.values()].map((one) => one.requests));
  }

  get active(): boolean {
    return this.#state.active;
  }

  get kept(): boolean {
    return this.#state.kept;
  }

  attach(server: HttpServer): () => void {
    if (this.#attached.has(server)) throw new TypeError('drain.attach: this server is already attached.');
    const { HttpDrain } = load('the HTTP drain', (): typeof import('./http-drain.js') => require('./http-drain.js'));
    const attached = new HttpDrain(server, this.#state);
    this.#attached.set(server, attached);
    this.onAttach?.();
    return () => {
      attached.detach();
      if (this.#attached.get(server) === attached) this.#attached.delete(server);
    };
  }

  async inFlight(): Promise<InFlight> {
    const answers = await this.#countInEach();
    const counts = answers.flatMap(({ value }) => value ?? []);
    return {
      requests: counts.reduce((sum, count) => sum + count, 0),
      servers: counts.length,
      uncountedPids: answers.filter(({ value }) => !value).map(({ pid }) => pid),
    };
  }

  detachAll(): void {
    for (const attached of this.#attached.values()) attached.detach();
    this.#attached.clear();
  }
}
