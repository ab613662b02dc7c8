import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { HEARTBEAT_MS, STUCK_MS } from '../messages.js';
import type { CopyUpdate, FromReads, MainThreadRequest, StatusUpdate, ToReads } from './messages.js';

/** The main thread, as the reads on the dedicated one see it. */
export class MainThread {
  readonly #waiting = new Map<number, (reply: unknown) => void>();
  #lastId = 0;
  /** A request that was given up on and has no reply yet. No more are sent while the thread is stuck. */
  #overdue: number | undefined;
  readonly #earlyStatuses: StatusUpdate[] = [];
  #onStatus = (...update: StatusUpdate): void => void this.#earlyStatuses.push(update);

  constructor(
    private readonly port: MessagePort,
    private readonly silentMs: () => number,
    private readonly onUpdate: (update: CopyUpdate) => void,
  ) {
    port.on('message', (messages) => this.#receive(messages));
  }

  get isStuck(): boolean {
    return this.silentMs() >= STUCK_MS;
  }

  /** Hands on each status, beginning with those that have already come. */
  followStatus(listener: (...update: StatusUpdate) => void): void {
    this.#onStatus = listener;
    for (const update of this.#earlyStatuses.splice(0)) listener(...update);
  }

  /** Takes the updates that have been posted, so that a read sees every commit that has ended by now. */
  catchUp(): void {
    for (let next = receiveMessageOnPort(this.port); next; next = receiveMessageOnPort(this.port)) {
      this.#receive(next.message);
    }
  }

  /** Gives nothing if the main thread is stuck. */
  async ask<T>(...request: MainThreadRequest): Promise<T | undefined> {
    if (this.#overdue !== undefined && this.isStuck) return undefined;
    const id = ++this.#lastId;
    const reply = new Promise((resolve) => this.#waiting.set(id, resolve));
    const watch = setInterval(() => {
      if (!this.isStuck) return;
      this.#overdue = id;
      this.#waiting.get(id)?.(undefined);
    }, HEARTBEAT_MS);
    this.port.postMessage([id, request] satisfies FromReads);
    try {
      return (await reply) as T | undefined;
    } finally {
      clearInterval(watch);
      this.#waiting.delete(id);
    }
  }

  #receive(messages: ToReads[]): void {
    for (const message of messages) {
      if (message[0] === 'update') this.onUpdate(message[1]);
      else if (message[0] === 'status') this.#onStatus(...message[1]);
      else if (message[1] === this.#overdue) this.#overdue = undefined;
      else this.#waiting.get(message[1])?.(message[2]);
    }
  }
}
