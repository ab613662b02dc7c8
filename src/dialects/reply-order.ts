import type { Link } from './dialect.js';

export interface Turn {
  text: string | undefined;
  state: 'waiting' | 'ready' | 'excused';
}

/** Sends replies in the order of their requests, whatever order they are ready in. */
export class ReplyOrder {
  readonly #turns: Turn[] = [];

  constructor(private readonly link: Pick<Link, 'send'>) {}

  reserve(): Turn {
    const turn: Turn = { text: undefined, state: 'waiting' };
    this.#turns.push(turn);
    return turn;
  }

  /** With no text, the turn passes in silence. */
  fill(turn: Turn, text: string | undefined): void {
    if (turn.state === 'excused') {
      this.fill(this.reserve(), text);
      return;
    }
    turn.text = text;
    turn.state = 'ready';
    this.#flush();
  }

  /** Lets later replies go ahead of this one, which will join the end of the line when it is ready. */
  excuse(turn: Turn): void {
    if (turn.state === 'waiting') turn.state = 'excused';
    this.#flush();
  }

  #flush(): void {
    for (let turn = this.#turns[0]; turn && turn.state !== 'waiting'; turn = this.#turns[0]) {
      this.#turns.shift();
      if (turn.text !== undefined) this.link.send(turn.text);
    }
  }
}
