import type { WorkerPart } from '../core/worker-ports.js';
import type { Call, Caller, Event, Update } from '../protocol/call.js';
import type { Logger } from '../support/logger.js';
import type { Address } from '../transport/listener-spec.js';
import type { TransportOptions } from '../transport/listeners.js';

/** The worker answers this when the main thread is stuck. */
export const STATUS_METHOD = 'get_server_status';

export const HEARTBEAT_MS = 100;
/** How long the main thread may be silent before the worker answers what it can without it. */
export const STUCK_MS = 5 * HEARTBEAT_MS;

export interface WorkerData {
  options: TransportOptions;
  shared: SharedArrayBuffer;
  /** What each part starts from, by its name. */
  parts: Map<string, ReturnType<WorkerPart['connect']>>;
}

export type ToMain =
  | [type: 'open', channel: number, caller: Caller]
  | [type: 'call', channel: number, ticket: number, call: Call]
  | [type: 'audit', line: object]
  | [type: 'close', channel: number]
  | [type: 'log', level: keyof Logger, fields: object, message: string]
  | [type: 'started', addresses: Address[]]
  | [type: 'failed', message: string]
  | [type: 'stopped'];

export type ToWorker =
  [type: 'update', ticket: number, update: Update] | [type: 'event', channel: number, event: Event] | [type: 'stop'];

/** With more, one thread would sit idle while the other gathers them. */
const MOST_IN_A_POST = 16;

/** Gathers the messages of one turn into one post, which costs little more than a single one does. */
export class Outbox<Message> {
  #messages: Message[] = [];

  constructor(private readonly port: { postMessage(messages: Message[]): void }) {}

  add(message: Message): void {
    const count = this.#messages.push(message);
    if (count === 1) queueMicrotask(() => this.flush());
    else if (count === MOST_IN_A_POST) this.flush();
  }

  flush(): void {
    const messages = this.#messages;
    this.#messages = [];
    if (messages.length > 0) this.port.postMessage(messages);
  }
}
