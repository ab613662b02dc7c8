import type { Link } from './dialect.js';

export interface ReplySlot {
  text: string | undefined;
  state: 'waiting' | 'ready' | 'skipped';
}

/** Sends replies in the order of their requests, whatever order they are ready in. */
export class ReplyOrder {
  readonly #slots: ReplySlot[] = [];

  constructor(private readonly link: Pick<Link, 'send'>) {}

  reserve(): ReplySlot {
    const slot: ReplySlot = { text: undefined, state: 'waiting' };
    this.#slots.push(slot);
    return slot;
  }

  /** With no text, nothing is sent in its place. */
  fill(slot: ReplySlot, text: string | undefined): void {
    if (slot.state === 'skipped') {
      this.fill(this.reserve(), text);
      return;
    }
    slot.text = text;
    slot.state = 'ready';
    this.#flush();
  }

  /** Lets later replies go ahead of this one, which will join the end of the line when it is ready. */
  skip(slot: ReplySlot): void {
    if (slot.state === 'waiting') slot.state = 'skipped';
    this.#flush();
  }

  #flush(): void {
    for (let slot = this.#slots[0]; slot && slot.state !== 'waiting'; slot = this.#slots[0]) {
      this.#slots.shift();
      if (slot.text !== undefined) this.link.send(slot.text);
    }
  }
}
