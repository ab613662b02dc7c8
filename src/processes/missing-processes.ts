import { isListening, type ProcessSocket } from '../system/process-sockets.js';
import { sweepPrivateSockets } from './private-sockets.js';

const CHECK_MS = 1000;

/** The processes that were running when this one began to lead, and that have not joined it: the stuck ones. */
export class MissingProcesses {
  list: ProcessSocket[] = [];
  #timer: NodeJS.Timeout | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(private readonly onChange: () => void) {}

  /** @param isKnown whether a private socket is ours, or that of a process that has joined */
  async find(socket: string, isKnown: (socket: string) => boolean): Promise<void> {
    this.list = (await sweepPrivateSockets(socket)).filter((found) => !isKnown(found.socket));
    this.#timer = setInterval(() => void this.#dropEnded(), CHECK_MS).unref();
  }

  /** Resolves once all have joined, or the time has passed. */
  wait(timeoutMs: number): Promise<void> {
    if (this.list.length === 0) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, timeoutMs);
      this.#onEmpty = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  drop(socket: string): void {
    this.list = this.list.filter((one) => one.socket !== socket);
    if (this.list.length === 0) this.#onEmpty?.();
    this.onChange();
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  async #dropEnded(): Promise<void> {
    if (this.list.length === 0) this.stop();
    for (const { socket } of this.list) if (!(await isListening(socket))) this.drop(socket);
  }
}
