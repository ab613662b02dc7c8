import type { Call, Caller, Channel, Event, Reply, Service } from '../protocol/call.js';
import type { LocalService } from './local-service.js';

/** Sends each call to the thread that is to run it. */
export class Router implements Service {
  constructor(
    readonly local: LocalService,
    readonly main: Service,
  ) {}

  open(caller: Caller, onEvent: (event: Event) => void): Channel {
    return new RoutedChannel(this, caller, onEvent);
  }
}

type Side = 'local' | 'main';

/** Keeps a connection's ordered calls in order, by having them on one thread at a time. */
class RoutedChannel implements Channel {
  /** Opened on first use, so that a connection that only reads never wakes the main thread. */
  readonly #channels: Record<Side, Channel | undefined> = { local: undefined, main: undefined };
  readonly #waiting: [Call, Reply][] = [];
  #side: Side = 'local';
  /** The ordered calls that are in progress on that side. */
  #open = 0;

  constructor(
    private readonly router: Router,
    private readonly caller: Caller,
    private readonly onEvent: (event: Event) => void,
  ) {}

  call(call: Call, reply: Reply): void {
    const thread = this.router.local.threadFor(this.caller, call);
    const side = thread === 'main' ? 'main' : 'local';
    if (!call.ordered) this.#channelTo(side).call(call, reply);
    else if (this.#waiting.length > 0 || (this.#open > 0 && side === 'main' && this.#side === 'local')) {
      this.#waiting.push([call, reply]);
    } else {
      if (this.#open === 0) this.#side = side;
      // A read that is behind a write follows it to the main thread. What only this one can do does not wait.
      this.#callInOrder(thread === 'either' ? this.#side : side, call, reply);
    }
  }

  close(): void {
    this.#channels.local?.close();
    this.#channels.main?.close();
  }

  #callInOrder(side: Side, call: Call, reply: Reply): void {
    let isOpen = true;
    this.#open++;
    this.#channelTo(side).call(call, (update) => {
      // A job lets later calls go ahead once it is accepted, which is its first update.
      if (isOpen) this.#open--;
      isOpen = false;
      reply(update);
      if (this.#open === 0 && this.#waiting.length > 0) for (const next of this.#waiting.splice(0)) this.call(...next);
    });
  }

  #channelTo(side: Side): Channel {
    this.#channels[side] ??= this.router[side].open(this.caller, this.onEvent);
    return this.#channels[side];
  }
}
