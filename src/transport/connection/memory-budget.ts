import { type Limits, nameLimit } from '../../protocol/limits.js';

export interface BufferHolder {
  /** The bytes that closing it would free. */
  readonly droppableBytes: number;
  evict(reason: string): void;
}

/** Keeps the bytes that all connections hold under one limit, at the cost of whichever holds the most. */
export class MemoryBudget {
  readonly #held = new Map<BufferHolder, number>();
  #total = 0;
  #evicting = false;

  constructor(private readonly limits: Limits) {}

  hold(holder: BufferHolder, bytes: number): void {
    this.#total += bytes - (this.#held.get(holder) ?? 0);
    if (bytes > 0) this.#held.set(holder, bytes);
    else this.#held.delete(holder);
  }

  get isSpent(): boolean {
    return this.#total > this.limits.maxBufferedBytes;
  }

  get reason(): string {
    return `The server holds more requests and replies than ${nameLimit(this.limits, 'maxBufferedBytes')}. Try again.`;
  }

  enforce(): void {
    if (!this.isSpent || this.#evicting) return;
    this.#evicting = true;
    const largestFirst = [...this.#held.keys()].sort((a, b) => b.droppableBytes - a.droppableBytes);
    for (const holder of largestFirst) if (this.isSpent && holder.droppableBytes > 0) holder.evict(this.reason);
    this.#evicting = false;
  }
}
