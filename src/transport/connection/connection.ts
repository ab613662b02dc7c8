import type { Conversation, Dialect, Format, Frame, Link } from '../../dialects/dialect.js';
import type { Call, Caller, Channel, Event, Reply, Service } from '../../protocol/call.js';
import { type ErrorObject, executionError, ProblemCode } from '../../protocol/errors.js';
import { type Limits, nameLimit } from '../../protocol/limits.js';
import type { Logger } from '../../support/logger.js';
import type { Wire, WireListener } from '../wire.js';
import { CallWindow } from './call-window.js';
import type { BufferHolder, MemoryBudget } from './memory-budget.js';
import { RequestReader, type RequestReceiver } from './request-reader.js';
import { Timeouts } from './timeouts.js';

/** What the connections of one listener share. */
export interface ListenerContext {
  service: Service;
  dialect: Dialect;
  limits: Limits;
  budget: MemoryBudget;
  log: Logger;
  pushButton: boolean;
}

/** What a connection can be waiting for, and for how long. */
const TIMEOUTS = {
  /** The client to take its replies. */
  reply: (limits: Limits) => limits.replyTimeoutMs,
  /** A client with no role to log in, or to be approved. */
  login: () => 5 * 60_000,
  /** The next check on a subscriber that has half-closed, since nothing tells when it goes. */
  departure: () => 1000,
  /** The client to close its side, having been sent everything. */
  close: (limits: Limits) => limits.requestTimeoutMs,
  /** The same when the server is stopping. */
  shutdown: () => 500,
};

type Wait = keyof typeof TIMEOUTS;

/** One client, from its first byte to its last: when it takes requests, and when it closes. */
export class Connection implements Link, WireListener, RequestReceiver, BufferHolder {
  readonly #channel: Channel;
  readonly #calls: CallWindow;
  readonly #conversation: Conversation;
  readonly #reader: RequestReader;
  readonly #timeouts: Timeouts<Wait>;
  /** A closed connection lives on until the calls that it had sent are done. */
  #state: 'reading' | 'finishing' | 'ended' | 'closed' | 'gone' = 'reading';
  #kept = false;
  #isLoggingIn = false;
  #stopping = false;
  #advancing = false;
  #advanceIsDue = false;
  #frameBytes = 0;
  #heldBytes = 0;

  constructor(
    private readonly wire: Wire,
    private readonly context: ListenerContext,
    private readonly caller: Caller,
    private readonly onGone: () => void,
  ) {
    this.#channel = context.service.open(caller, (event) => this.#onEvent(event));
    this.#calls = new CallWindow(
      this.#channel,
      () => this.#advanceSoon(),
      (error) => this.#fail(error),
    );
    this.#reader = new RequestReader(wire, this);
    this.#timeouts = new Timeouts(TIMEOUTS, context.limits, (wait) => this.#onTimeout(wait));
    this.#conversation = context.dialect(this);
    wire.listen(this);
    this.#watch();
  }

  get limits(): Limits {
    return this.context.limits;
  }

  get hasRole(): boolean {
    return this.caller.roles.length > 0;
  }

  get isUnauthenticated(): boolean {
    return !this.hasRole && !this.#calls.loggedIn;
  }

  get isListening(): boolean {
    return this.#state === 'reading' && !this.#isBlocked;
  }

  get pushButton(): boolean {
    return this.context.pushButton;
  }

  get awaitsFirstRequest(): boolean {
    return this.#state === 'reading' && !this.#reader.hasHadRequest;
  }

  get droppableBytes(): number {
    const { size, overhead = 0 } = this.wire.framer;
    return this.#isClosed ? 0 : size + overhead + this.wire.unread;
  }

  receive(frame: Frame): void {
    if (this.#state !== 'reading') return;
    const { budget } = this.context;
    if (budget.isSpent && !this.caller.roles.includes('owner')) {
      this.finish(busy(budget.reason), frame.format);
      return;
    }
    this.#frameBytes = frame.end - frame.start;
    this.#conversation.receive(frame);
  }

  call(call: Call, reply: Reply): void {
    const bytes = this.#frameBytes;
    this.#frameBytes = 0;
    this.#calls.add(call, reply, bytes);
    this.#advanceSoon();
  }

  send(message: string): void {
    if (this.#state === 'ended' || this.#isClosed) return;
    this.wire.write(message);
    this.#advanceSoon();
  }

  keep(): void {
    this.#kept = true;
  }

  /** Logs in with a token that came with the handshake. No request is read until that is done. */
  logIn(token: string): void {
    this.#isLoggingIn = true;
    this.call({ method: 'rpc.login', params: { token }, id: 'handshake' }, () => {
      this.#isLoggingIn = false;
    });
  }

  /** Takes no more requests, and closes once those in progress are answered. The client is told of the error. */
  finish(error?: ErrorObject, format: Format = this.wire.framer.format): void {
    if (this.#state !== 'reading') return;
    this.#state = 'finishing';
    if (error) this.#conversation.refuse(error, format);
    this.#advanceSoon();
  }

  /** Closes once the calls in progress are answered, without waiting long for the client. */
  stop(error?: ErrorObject): void {
    this.#stopping = true;
    this.finish(error);
    this.#advanceSoon();
  }

  evict(reason: string): void {
    const canBeTold = this.wire.unread === 0;
    this.finish(busy(reason));
    this.wire.discardInput();
    if (!canBeTold) this.#drop(reason);
    this.#account();
  }

  onInput(): void {
    this.#reader.onInput();
    this.advance();
    if (this.#isBlocked) this.#reader.pause();
  }

  onInputEnd(): void {
    this.#reader.inputEnded = true;
    this.advance();
  }

  onWritten(): void {
    if (this.#heldBytes === 0) return;
    this.#timeouts.stop('reply');
    this.advance();
  }

  onClose(): void {
    if (this.#isClosed) return;
    this.#state = 'closed';
    this.advance();
  }

  #onEvent(event: Event): void {
    if (this.#state !== 'reading') return;
    try {
      if (this.wire.unread <= this.limits.maxUnreadBytes) this.#conversation.event(event);
      else this.finish(busy(`The subscriber fell behind by more than ${nameLimit(this.limits, 'maxUnreadBytes')}.`));
    } catch (error) {
      this.#fail(error);
    }
  }

  get #isClosed(): boolean {
    return this.#state === 'closed' || this.#state === 'gone';
  }

  get #isBlocked(): boolean {
    if (this.#state !== 'reading') return this.#state === 'finishing';
    return (
      this.#isLoggingIn || this.#reader.isProbing || this.#calls.isFull || this.wire.unread > this.limits.maxUnreadBytes
    );
  }

  get #isDone(): boolean {
    if (!this.#calls.isIdle || this.#reader.isProbing) return false;
    if (this.#state !== 'reading') return this.#state === 'finishing';
    if (this.#isBlocked || this.wire.framer.begun) return false;
    const { inputEnded, hasHadRequest, isCaughtUp } = this.#reader;
    return inputEnded ? !this.#calls.subscribed : hasHadRequest && !this.#kept && isCaughtUp;
  }

  /** Replies that become ready together leave in one write. */
  #advanceSoon(): void {
    if (this.#advancing || this.#advanceIsDue) return;
    this.#advanceIsDue = true;
    queueMicrotask(() => {
      this.#advanceIsDue = false;
      this.advance();
    });
  }

  /** Does all that can be done now, and then decides what to wait for. */
  advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    try {
      this.#calls.advance();
      // A write that the kernel takes whole makes room for more requests at once.
      let wasBlocked: boolean;
      do {
        this.#reader.read();
        wasBlocked = this.#isBlocked;
        this.wire.flush();
      } while (wasBlocked && !this.#isBlocked);
      if (this.#isDone) {
        this.#state = 'ended';
        this.wire.end();
      }
    } catch (error) {
      this.#fail(error);
    } finally {
      this.#advancing = false;
    }
    this.#account();
    this.context.budget.enforce();
    this.#watch();
    if (this.#state === 'closed' && this.#calls.isIdle) {
      this.#state = 'gone';
      this.#channel.close();
      this.onGone();
    }
  }

  /** Runs the time limits that apply now, and stops the others. None runs while the delay is ours. */
  #watch(): void {
    this.#reader.watch(this.#kept);
    this.#timeouts.run('reply', !this.#isClosed && this.wire.unread > 0);
    this.#timeouts.run('login', this.#state === 'reading' && this.isUnauthenticated);
    this.#timeouts.run('departure', this.isListening && this.#reader.inputEnded && this.#calls.subscribed);
    this.#timeouts.run('close', this.#state === 'ended' && this.wire.unread === 0);
    this.#timeouts.run('shutdown', this.#state === 'ended' && this.#stopping);
  }

  #onTimeout(wait: Wait): void {
    if (wait === 'login') this.finish();
    else if (wait === 'reply') this.#drop(`It left a reply unread for ${nameLimit(this.limits, 'replyTimeoutMs')}.`);
    else if (wait === 'departure') this.wire.probe((present) => present || this.wire.destroy());
    else this.wire.destroy();
    this.advance();
  }

  /** An error in serving one connection ends that one, and never the thread. */
  #fail(error: unknown): void {
    this.context.log.error({ err: error }, 'A connection failed');
    this.wire.destroy();
  }

  #drop(reason: string): void {
    this.context.log.warn({ peer: this.caller.peer, address: this.caller.address, reason }, 'Dropped a connection');
    this.wire.destroy();
    this.onClose();
  }

  #account(): void {
    const bytes = this.droppableBytes + this.#calls.bytes;
    if (bytes === this.#heldBytes) return;
    this.#heldBytes = bytes;
    this.context.budget.hold(this, bytes);
  }
}

export function busy(message: string): ErrorObject {
  return executionError([{ code: ProblemCode.Busy, message }]);
}
