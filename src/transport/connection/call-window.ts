import { type Call, type Channel, isOutcome, type Reply } from '../../protocol/call.js';

/** The most calls that one connection has with the core at a time. */
const WINDOW = 128;

interface Pending {
  call: Call;
  reply: Reply;
  bytes: number;
}

/** A connection's calls. It lets a few through at a time, so that a long batch cannot flood the core. */
export class CallWindow {
  /** The size of the requests that are not yet answered. */
  bytes = 0;
  /** Whether an `rpc.login` has succeeded, with no `rpc.logout` since. */
  loggedIn = false;
  /** Whether the last change of subscriptions left any. */
  subscribed = false;
  readonly #backlog: Pending[] = [];
  #backlogStart = 0;
  #open = 0;
  #jobs = 0;

  constructor(
    private readonly channel: Channel,
    /** Called after each update has been passed on. */
    private readonly onUpdate: () => void,
    /** Takes what a reply throws. */
    private readonly onError: (error: unknown) => void,
  ) {}

  get isFull(): boolean {
    return this.#open >= WINDOW || this.#backlog.length > 0;
  }

  get isIdle(): boolean {
    return this.#open + this.#jobs + this.#backlog.length === 0;
  }

  add(call: Call, reply: Reply, bytes: number): void {
    this.bytes += bytes;
    if (this.isFull) this.#backlog.push({ call, reply, bytes });
    else this.#start(call, reply, bytes);
  }

  /** Starts as much of the backlog as there is room for. */
  advance(): void {
    while (this.#open < WINDOW && this.#backlogStart < this.#backlog.length) {
      const { call, reply, bytes } = this.#backlog[this.#backlogStart++] as Pending;
      if (this.#backlogStart === this.#backlog.length) this.#backlog.length = this.#backlogStart = 0;
      this.#start(call, reply, bytes);
    }
  }

  #start(call: Call, reply: Reply, bytes: number): void {
    let isJob = false;
    this.#open++;
    this.channel.call(call, (update) => {
      if (update.kind === 'accepted') {
        isJob = true;
        this.#jobs++;
        this.#open--;
      } else if (isOutcome(update)) {
        if (isJob) this.#jobs--;
        else this.#open--;
        this.bytes -= bytes;
        if (update.kind === 'result') this.#observe(call.method, update.json);
      }
      try {
        reply(update);
      } catch (error) {
        this.onError(error);
      }
      this.onUpdate();
    });
  }

  #observe(method: string, result: string): void {
    if (method === 'rpc.login' || method === 'rpc.logout') this.loggedIn = method === 'rpc.login';
    if (method === 'rpc.subscribe' || method === 'rpc.unsubscribe') {
      this.subscribed = JSON.parse(result).topics.length > 0;
    }
  }
}
