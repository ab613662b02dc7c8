import type { Origin } from '../config/commit/pipeline.js';
import { Hooks } from '../support/hooks.js';
import { load } from '../support/load.js';
import { messageOf } from '../support/thrown.js';
import type { Load, LoadMeter } from './load-meter.js';

export interface ProcessInfo {
  pid: number;
  role: 'leader' | 'follower';
  /** The socket on which this process alone answers. Only the processes of a shared service have one. */
  socket?: string | undefined;
  /** The version of the configuration that it runs on, or that it last did if it is not responding. */
  version: number;
  isResponding: boolean;
  /** It takes no part in changes until it has caught up. */
  isBehind: boolean;
}

/** The processes of the service: one, unless the plane is `shared`. */
export interface Processes {
  /** This process's role, once a shared plane listens. */
  readonly role: ProcessInfo['role'] | undefined;
  /** The leader first. It takes a second to find that a process is not responding. */
  list(): Promise<ProcessInfo[]>;
  /** The same list, with the event-loop delay, CPU time and memory of each process that responds. */
  load(): Promise<(ProcessInfo & Partial<Load>)[]>;
}

/**
 * What one process gave for an operation that runs in each. One that is not responding has neither a value nor an
 * error.
 */
export interface ProcessAnswer<T> extends ProcessInfo {
  value?: T;
  error?: string;
}

/** How a process reaches the others. A leader and a follower each implement it. */
export interface Peers {
  readonly role: ProcessInfo['role'];
  askAll(name: string, args: unknown[]): Promise<ProcessAnswer<unknown>[]>;
  tellOthers(name: string, args: unknown[]): void;
  callLeader(name: string, args: unknown[], origin: Origin): Promise<unknown>;
}

type Operation = (...args: never[]) => unknown;

/**
 * Runs an operation in each process, in the others, or in the leader. Every process names the same operations, since
 * it runs the same code. Arguments and results must be plain data.
 */
export class ProcessGroup implements Processes {
  /** Set while a shared plane listens. */
  peers: Peers | undefined;
  socket: string | undefined;
  /** Told, in the leader, of each other process that ends without closing its plane. */
  readonly deaths = new Hooks<[pid: number]>();
  readonly #operations = new Map<string, Operation>();
  readonly list = this.inEach('list', () => {});
  #meter: LoadMeter | undefined;
  readonly #loadInEach = this.inEach('load', () => {
    this.#meter ??= new (load('the load meter', (): typeof import('./load-meter.js') =>
      require('./load-meter.js'),
    ).LoadMeter)();
    return this.#meter.read();
  });

  constructor(private readonly version: () => number) {}

  get role(): ProcessInfo['role'] | undefined {
    return this.peers?.role;
  }

  async load(): Promise<(ProcessInfo & Partial<Load>)[]> {
    return (await this.#loadInEach()).map(({ value, error: _, ...info }) => ({ ...info, ...value }));
  }

  stopMeasuring(): void {
    this.#meter?.stop();
  }

  inEach<Args extends unknown[], T>(
    name: string,
    operation: (...args: Args) => T,
  ): (...args: Args) => Promise<ProcessAnswer<Awaited<T>>[]> {
    this.#operations.set(name, operation as Operation);
    return async (...args) =>
      (this.peers ? await this.peers.askAll(name, args) : [await this.answer(name, args)]) as ProcessAnswer<
        Awaited<T>
      >[];
  }

  /** What it returns runs the operation here at once, and waits for none of the others. */
  inAll<Args extends unknown[]>(name: string, operation: (...args: Args) => void): (...args: Args) => void {
    this.#operations.set(name, operation as Operation);
    return (...args) => {
      operation(...args);
      this.peers?.tellOthers(name, args);
    };
  }

  inLeader<Args extends unknown[], T>(
    name: string,
    operation: (origin: Origin, ...args: Args) => Promise<T>,
  ): typeof operation {
    this.#operations.set(name, operation as Operation);
    return (origin, ...args) =>
      this.peers ? (this.peers.callLeader(name, args, origin) as Promise<T>) : operation(origin, ...args);
  }

  /** Runs an operation in this process. */
  run(name: string, args: unknown[]): unknown {
    const operation = this.#operations.get(name);
    if (!operation) throw new Error(`Process ${process.pid} runs a release of sockctl that does not know ${name}.`);
    return operation(...(args as never[]));
  }

  /** This process's answer. It never rejects. */
  async answer(name: string, args: unknown[]): Promise<ProcessAnswer<unknown>> {
    const { role = 'leader', socket } = this;
    const info = { pid: process.pid, role, socket, version: this.version(), isResponding: true, isBehind: false };
    try {
      const value = await this.run(name, args);
      return value === undefined ? info : { ...info, value };
    } catch (error) {
      return { ...info, error: messageOf(error) };
    }
  }
}
