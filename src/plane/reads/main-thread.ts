import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { HEARTBEAT_MS, STUCK_MS } from '../../transport/thread/messages.js';
import type { FromReplica, Question, ReplicaUpdate, ToReplica } from './messages.js';

/** The main thread, as the reads on the dedicated one see it. */
export class MainThread {
  readonly #waiting = new Map<number, (answer: unknown) => void>();
  #lastId = 0;
  /** A question that was given up on, and is still unanswered. No more are piled on top of it. */
  #overdue: number | undefined;

  constructor(
    private readonly port: MessagePort,
    private readonly silentMs: () => number,
    private readonly onUpdate: (update: ReplicaUpdate) => void,
  ) {
    port.on('message', (message) => this.#receive(message));
  }

  /** Takes the updates that have been posted, so that a read sees every commit that has ended by now. */
  catchUp(): void {
    for (let next = receiveMessageOnPort(this.port); next; next = receiveMessageOnPort(this.port)) {
      this.#receive(next.message);
    }
  }

  /** Gives nothing if the main thread is stuck. */
  async ask<T>(...question: Question): Promise<T | undefined> {
    if (this.#overdue !== undefined && this.silentMs() >= STUCK_MS) return undefined;
    const id = ++this.#lastId;
    const answer = new Promise((resolve) => this.#waiting.set(id, resolve));
    const watch = setInterval(() => {
      if (this.silentMs() < STUCK_MS) return;
      this.#overdue = id;
      this.#waiting.get(id)?.(undefined);
    }, HEARTBEAT_MS);
    this.port.postMessage([id, question] satisfies FromReplica);
    try {
      return (await answer) as T | undefined;
    } finally {
      clearInterval(watch);
      this.#waiting.delete(id);
    }
  }

  #receive(message: ToReplica): void {
    if (message[0] === 'update') this.onUpdate(message[1]);
    else if (message[1] === this.#overdue) this.#overdue = undefined;
    else this.#waiting.get(message[1])?.(message[2]);
  }
}
