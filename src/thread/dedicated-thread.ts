import { receiveMessageOnPort, type Worker } from 'node:worker_threads';
import { isDebugging } from '../core/logging.js';
import type { Ports } from '../core/ports.js';
import type { WorkerPart } from '../core/worker-ports.js';
import type { Channel, Service } from '../protocol/call.js';
import { messageOf } from '../support/thrown.js';
import { libc } from '../system/libc.js';
import { permissionRefusal } from '../system/permission-refusals.js';
import type { Address, ListenerSpec, Transport } from '../transport/listener-spec.js';
import type { TransportOptions } from '../transport/listeners.js';
import { HEARTBEAT_MS, Outbox, type ToMain, type ToWorker, type WorkerData } from './messages.js';
import { SharedState } from './shared-state.js';
import { type Spawned, spawnWorker } from './spawn.js';

const FIRST_RESTART_MS = 50;
const SLOWEST_RESTART_MS = 5000;

/** What the thread needs of the main thread's half. */
interface Dependencies extends Pick<Ports, 'log' | 'audit'> {
  service: Service;
  parts: ReadonlyMap<string, WorkerPart>;
}

/** Runs the listeners on a worker thread, and starts it again if it dies. */
export class DedicatedThread implements Transport {
  #run: Run | undefined;
  #restart: NodeJS.Timeout | undefined;
  #stopping = false;
  /** Where the first run listened, so that a port that was picked for us stays the same. */
  #addresses: Address[] = [];

  constructor(
    private readonly options: TransportOptions,
    private readonly deps: Dependencies,
  ) {}

  async start(): Promise<Address[]> {
    const specs = this.options.specs.map((spec, at) => specForRun(spec, this.#addresses[at]));
    const run = new Run({ ...this.options, specs }, this.deps);
    this.#run = run;
    this.#addresses = await run.started;
    void run.ended.then((cause) => this.#recover(cause, FIRST_RESTART_MS));
    return this.#addresses;
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    clearTimeout(this.#restart);
    await this.#run?.stop();
  }

  #recover(cause: unknown, delayMs: number): void {
    if (this.#stopping) return;
    this.deps.log.error({ err: cause }, 'The admin thread died, and will be started again');
    this.#restart = setTimeout(() => {
      this.start().catch((error) => this.#recover(error, Math.min(2 * delayMs, SLOWEST_RESTART_MS)));
    }, delayMs);
    if (this.options.unref) this.#restart.unref();
  }
}

function specForRun(spec: ListenerSpec, earlier: Address | undefined): ListenerSpec {
  const { endpoint } = spec;
  if ('port' in endpoint)
    return earlier && 'port' in earlier ? { ...spec, endpoint: { ...endpoint, port: earlier.port } } : spec;
  if (endpoint.fd === undefined) return spec;
  // A worker closes its sockets when it dies, so it gets a copy of one that the service manager passed in.
  return { ...spec, endpoint: { ...endpoint, fd: libc()?.duplicate(endpoint.fd) ?? endpoint.fd } };
}

/** One worker, from its start to its exit. */
class Run {
  readonly started: Promise<Address[]>;
  /** Resolves to what ended it. */
  readonly ended: Promise<unknown>;
  readonly outbox: Outbox<ToWorker>;
  readonly #worker: Worker;
  readonly #shared = new SharedState();
  readonly #channels = new Map<number, Channel>();
  #onStart: ((outcome: Address[] | Error) => void) | undefined;

  constructor(
    options: TransportOptions,
    private readonly deps: Dependencies,
  ) {
    this.beat();
    const isPrivate = options.specs.some(({ endpoint }) => 'path' in endpoint && endpoint.isPrivate);
    const { worker, port } = spawn({
      options,
      shared: this.#shared.buffer,
      parts: new Map([...deps.parts].map(([name, part]) => [name, part.connect(isPrivate)])),
    });
    this.#worker = worker;
    const { threadId } = worker;
    this.outbox = new Outbox(port);
    const heartbeat = setInterval(() => this.beat(), HEARTBEAT_MS).unref();
    this.started = new Promise((resolve, reject) => {
      this.#onStart = (outcome) => {
        if (options.unref) this.#worker.unref();
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
    });
    this.ended = new Promise((resolve) => {
      let cause: unknown;
      this.#worker.on('error', (error) => {
        cause = error;
      });
      this.#worker.on('exit', (code) => {
        // The exit may be heard of before the last messages are.
        for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port))
          this.#receiveAll(next.message);
        port.close();
        cause ??= new Error(`It exited with code ${code}.`);
        clearInterval(heartbeat);
        for (const part of deps.parts.values()) part.onExit?.(threadId);
        for (const channel of this.#channels.values()) channel.close();
        this.#onStart?.(cannotStart(cause));
        resolve(cause);
      });
    });
    port.on('message', (messages: ToMain[]) => this.#receiveAll(messages));
    // The worker alone decides whether the process stays alive.
    port.unref();
  }

  beat(): void {
    this.#shared.beat(isDebugging(this.deps.log));
  }

  async stop(): Promise<void> {
    await this.started.catch(() => {});
    this.#worker.ref();
    this.outbox.add(['stop']);
    await this.ended;
  }

  #receiveAll(messages: ToMain[]): void {
    this.beat();
    for (const message of messages) this.#receive(message);
  }

  #receive(message: ToMain): void {
    switch (message[0]) {
      case 'call': {
        const [, id, ticket, call] = message;
        let wasQueued = false;
        this.#channels.get(id)?.call(
          call,
          (update) => {
            this.outbox.add(['update', ticket, update]);
            // It may report a change, and a concurrent handler that starts next may stick.
            if (wasQueued) this.outbox.flush();
          },
          (timeoutMs, isQueued) => {
            wasQueued = isQueued;
            // If this handler sticks, the outcome of the one before it must already be on its way.
            if (isQueued) this.outbox.flush();
            return this.#shared.start(ticket, timeoutMs);
          },
        );
        break;
      }
      case 'open': {
        const [, id, caller] = message;
        const channel = this.deps.service.open(caller, (event) => this.outbox.add(['event', id, event]));
        this.#channels.set(id, channel);
        break;
      }
      case 'close':
        this.#channels.get(message[1])?.close();
        this.#channels.delete(message[1]);
        break;
      case 'audit':
        this.deps.audit.append(message[1]);
        break;
      case 'log':
        this.deps.log[message[1]](message[2], message[3]);
        break;
      case 'started':
        this.#onStart?.(message[1]);
        break;
      case 'failed':
        this.#onStart?.(new Error(message[1]));
        void this.#worker.terminate();
        break;
      case 'stopped':
        void this.#worker.terminate();
    }
  }
}

function spawn(workerData: WorkerData): Spawned {
  try {
    return spawnWorker(workerData);
  } catch (error) {
    throw cannotStart(permissionRefusal('worker') ?? error);
  }
}

function cannotStart(cause: unknown): Error {
  const advice = 'If this program may not start threads, pass thread: false to createControlPlane.';
  return new Error(`The admin thread could not start: ${messageOf(cause).split('\n')[0]}\n${advice}`, { cause });
}
