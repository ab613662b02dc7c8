import type { Conversation, Dialect, Format, Frame, Link } from '../dialects/dialect.js';
import type { Call, Caller, Channel, Event, Reply, Service } from '../protocol/call.js';
import { type ErrorObject, errorObject, executionError, ProblemCode, RPCErrorCode } from '../protocol/errors.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import type { Budget, Holder } from './budget.js';
import { CallWindow } from './call-window.js';
import type { Pause } from './framing/framer.js';
import { Timeouts } from './timeouts.js';
import type { Wire, WireListener } from './wire.js';

/** A client with no role gets room to log in, and time to be approved, but no more. */
const UNAUTHENTICATED_REQUEST_BYTES = 64 * 1024;

/** What the connections of one listener share. */
export interface ListenerContext {
  service: Service;
  dialect: Dialect;
  limits: Limits;
  budget: Budget;
  log: Logger;
  pushButton: boolean;
}

/** What a connection can be waiting for, and for how long. */
const TIMEOUTS = {
  /** A request to begin, or to be whole. */
  request: (limits: Limits) => limits.requestTimeoutMs,
  /** Silence to end a YAML document. */
  quiet: (limits: Limits) => limits.yamlQuietMs,
  /** Input that was left in the kernel while reading was paused. */
  resumption: () => 50,
  /** The client to take its replies. */
  reader: (limits: Limits) => limits.replyTimeoutMs,
  login: () => 5 * 60_000,
  /** The next check on a subscriber that has half-closed, since nothing tells when it goes. */
  departure: () => 1000,
  /** The client to close its side, having been sent everything. */
  close: (limits: Limits) => limits.requestTimeoutMs,
  /** The same when the server is stopping. */
  shutdown: () => 500,
};

type Wait = keyof typeof TIMEOUTS;

/** One client, from its first byte to its last: when to read, when to wait and when to close. */
export class Connection implements Link, WireListener, Holder {
  readonly #channel: Channel;
  readonly #calls: CallWindow;
  readonly #conversation: Conversation;
  readonly #waits: Timeouts<Wait>;
  /** A closed connection lives on until the calls that it had sent are done. */
  #state: 'reading' | 'finishing' | 'ended' | 'closed' | 'gone' = 'reading';
  #flow: 'flowing' | 'paused' | 'resumed' = 'flowing';
  #kept = false;
  #served = false;
  #inputEnded = false;
  /** Reading waits for the answer to a question of our own. */
  #onHold = false;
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
    this.#waits = new Timeouts(
      (wait) => TIMEOUTS[wait](context.limits),
      (wait) => this.#giveUp(wait),
    );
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

  get pushButton(): boolean {
    return this.context.pushButton;
  }

  get awaitsFirstRequest(): boolean {
    return this.#state === 'reading' && !this.#served;
  }

  get droppableBytes(): number {
    const { size, overhead = 0 } = this.wire.framer;
    return this.#isClosed ? 0 : size + overhead + this.wire.unread;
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
    this.#onHold = true;
    this.call({ method: 'rpc.login', params: { token }, id: 'handshake' }, () => {
      this.#onHold = false;
    });
  }

  /** Closes once the calls in progress are answered, without waiting long for the client. */
  stop(error?: ErrorObject): void {
    this.#stopping = true;
    this.#finish(error);
    this.#advanceSoon();
  }

  evict(reason: string): void {
    const canBeTold = this.wire.unread === 0;
    this.#finish(busy(reason));
    this.wire.discardInput();
    if (!canBeTold) this.#drop(reason);
    this.#account();
  }

  onInput(): void {
    this.#waits.stop('quiet');
    if (this.#flow === 'resumed') this.#flow = 'flowing';
    this.#advance();
    if (this.#isHeldUp && this.wire.framer.size > 0) {
      this.#flow = 'paused';
      this.wire.pause();
    }
  }

  onInputEnd(): void {
    this.#inputEnded = true;
    this.#advance();
  }

  onWritten(): void {
    if (this.#heldBytes === 0) return;
    this.#waits.stop('reader');
    this.#advance();
  }

  onClose(): void {
    if (this.#isClosed) return;
    this.#state = 'closed';
    this.#advance();
  }

  #onEvent(event: Event): void {
    if (this.#state !== 'reading') return;
    try {
      if (this.wire.unread <= this.limits.maxUnreadBytes) this.#conversation.event(event);
      else this.#finish(busy(`The subscriber fell behind by more than ${nameLimit(this.limits, 'maxUnreadBytes')}.`));
    } catch (error) {
      this.#fail(error);
    }
  }

  get #isClosed(): boolean {
    return this.#state === 'closed' || this.#state === 'gone';
  }

  get #isHeldUp(): boolean {
    if (this.#state !== 'reading') return this.#state === 'finishing';
    return this.#onHold || this.#calls.isFull || this.wire.unread > this.limits.maxUnreadBytes;
  }

  get isUnauthenticated(): boolean {
    return !this.hasRole && !this.#calls.loggedIn;
  }

  get #isDone(): boolean {
    if (!this.#calls.isIdle || this.#onHold) return false;
    if (this.#state !== 'reading') return this.#state === 'finishing';
    if (this.#isHeldUp || this.wire.framer.begun) return false;
    return this.#inputEnded ? !this.#calls.subscribed : this.#served && !this.#kept && this.#flow === 'flowing';
  }

  /** Replies that become ready together leave in one write. */
  #advanceSoon(): void {
    if (this.#advancing || this.#advanceIsDue) return;
    this.#advanceIsDue = true;
    queueMicrotask(() => {
      this.#advanceIsDue = false;
      this.#advance();
    });
  }

  /** Does all that can be done now, and then decides what to wait for. */
  #advance(): void {
    if (this.#advancing) return;
    this.#advancing = true;
    try {
      this.#calls.advance();
      // A write that the kernel takes whole makes room for more requests at once.
      let wasHeldUp: boolean;
      do {
        this.#readRequests();
        wasHeldUp = this.#isHeldUp;
        this.wire.flush();
      } while (wasHeldUp && !this.#isHeldUp);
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

  #readRequests(): void {
    const { framer } = this.wire;
    while (this.#state === 'reading' && !this.#isHeldUp) {
      const frame = framer.next();
      if (frame) this.#receive(frame);
      else if (!this.#refuseIfTooLong(framer.size, framer.format)) {
        if (this.#inputEnded && framer.begun) this.#flushRequest('end');
        return;
      }
    }
  }

  #receive(frame: Frame): void {
    const bytes = frame.end - frame.start;
    this.#served = true;
    this.#waits.stop('request');
    if (this.#refuseIfTooLong(bytes, frame.format)) return;
    if (this.context.budget.isSpent && !this.caller.roles.includes('owner')) {
      this.#finish(busy(this.context.budget.reason), frame.format);
      return;
    }
    this.#frameBytes = bytes;
    this.#conversation.receive(frame);
  }

  #refuseIfTooLong(bytes: number, format: Format): boolean {
    const isUnauthenticated = bytes > UNAUTHENTICATED_REQUEST_BYTES && this.isUnauthenticated;
    if (bytes <= this.limits.maxRequestBytes && !isUnauthenticated) return false;
    const limit = isUnauthenticated
      ? `${UNAUTHENTICATED_REQUEST_BYTES} bytes, the most for a caller with no role`
      : `${nameLimit(this.limits, 'maxRequestBytes')}, which is also rpc.unix.incoming_request_max_size`;
    this.#finish(errorObject(RPCErrorCode.INVALID_REQUEST, `The request is longer than ${limit}.`), format);
    return true;
  }

  #flushRequest(pause: Pause): void {
    const flushed = this.wire.framer.flush(pause);
    if (flushed === 'nothing') return;
    if (flushed?.unmarked) this.#receiveIfSenderIsThere({ ...flushed.frame, mayBeIncomplete: pause === 'silence' });
    else if (flushed) this.#receive(flushed.frame);
    else if (pause === 'end') this.#refuseUnfinished('was cut off');
  }

  /** Half a YAML document is valid YAML, so one with no end marker does not run if its sender has died. */
  #receiveIfSenderIsThere(frame: Frame): void {
    this.#onHold = true;
    this.wire.probe((present) => {
      this.#onHold = false;
      if (present && this.#state === 'reading') this.#receive(frame);
      else this.#finish();
      this.#advance();
    });
  }

  #refuseUnfinished(how: string): void {
    this.#finish(errorObject(RPCErrorCode.PARSE_ERROR, `The request ${how}. ${this.wire.framer.howToEnd}`));
  }

  /** Takes no more requests, and closes once those in progress are answered, with a last word if given one. */
  #finish(error?: ErrorObject, format: Format = this.wire.framer.format): void {
    if (this.#state !== 'reading') return;
    this.#state = 'finishing';
    if (error) this.#conversation.refuse(error, format);
    this.#advanceSoon();
  }

  /** Runs the time limits that apply now, and stops the others. None runs while the delay is ours. */
  #watch(): void {
    const listening = this.#state === 'reading' && !this.#isHeldUp;
    if (listening && this.#flow === 'paused') {
      this.#flow = 'resumed';
      this.wire.resume();
    }
    const { begun, format } = this.wire.framer;
    this.#waits.run('request', listening && (begun || !(this.#served || this.#kept)));
    this.#waits.run('quiet', listening && begun && format === 'yaml' && this.limits.yamlQuietMs > 0);
    this.#waits.run('resumption', listening && this.#flow === 'resumed');
    this.#waits.run('reader', !this.#isClosed && this.wire.unread > 0);
    this.#waits.run('login', this.#state === 'reading' && this.isUnauthenticated);
    this.#waits.run('departure', listening && this.#inputEnded && this.#calls.subscribed);
    this.#waits.run('close', this.#state === 'ended' && this.wire.unread === 0);
    this.#waits.run('shutdown', this.#state === 'ended' && this.#stopping);
  }

  #giveUp(wait: Wait): void {
    if (wait === 'request' && this.wire.framer.begun) {
      this.#refuseUnfinished(`was still unfinished after ${nameLimit(this.limits, 'requestTimeoutMs')}`);
    } else if (wait === 'request' || wait === 'login') this.#finish();
    else if (wait === 'quiet') this.#flushRequest('silence');
    else if (wait === 'resumption') this.#flow = 'flowing';
    else if (wait === 'reader') this.#drop(`It left a reply unread for ${nameLimit(this.limits, 'replyTimeoutMs')}.`);
    else if (wait === 'departure') this.wire.probe((present) => present || this.wire.destroy());
    else this.wire.destroy();
    this.#advance();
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
