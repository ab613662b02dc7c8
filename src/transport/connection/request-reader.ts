import type { Format, Frame } from '../../dialects/dialect.js';
import { type ErrorObject, errorObject, RPCErrorCode } from '../../protocol/errors.js';
import { type Limits, nameLimit } from '../../protocol/limits.js';
import type { Pause } from '../framing/framer.js';
import type { Wire } from '../wire.js';
import { Timeouts } from './timeouts.js';

/** A client with no role gets room to log in, and no more. */
const UNAUTHENTICATED_REQUEST_BYTES = 64 * 1024;

/** What a reader can be waiting for, and for how long. */
const TIMEOUTS = {
  /** A request to begin, or to be whole. */
  request: (limits: Limits) => limits.requestTimeoutMs,
  /** Silence to end a YAML document. */
  quiet: (limits: Limits) => limits.yamlQuietMs,
  /** Input that was left in the kernel while reading was paused. */
  resumption: () => 50,
};

type Wait = keyof typeof TIMEOUTS;

/** A connection, as its reader uses it. */
export interface RequestReceiver {
  readonly limits: Limits;
  readonly isUnauthenticated: boolean;
  /** Whether it would take a request now. */
  readonly isListening: boolean;
  receive(frame: Frame): void;
  /** Takes no more requests, and tells the client of the error if there is one. */
  finish(error?: ErrorObject, format?: Format): void;
  /** Is called when the reader has got further with no new input. */
  advance(): void;
}

/** Takes whole requests from a wire while they are wanted, and refuses one that is too long or too slow. */
export class RequestReader {
  hasHadRequest = false;
  inputEnded = false;
  /** It is finding out whether the sender of a request is still there. */
  isProbing = false;
  #flow: 'flowing' | 'paused' | 'resumed' = 'flowing';
  readonly #timeouts: Timeouts<Wait>;

  constructor(
    private readonly wire: Wire,
    private readonly receiver: RequestReceiver,
  ) {
    this.#timeouts = new Timeouts(TIMEOUTS, receiver.limits, (wait) => this.#onTimeout(wait));
  }

  /** False while the kernel may still hold input from a pause. */
  get isCaughtUp(): boolean {
    return this.#flow === 'flowing';
  }

  onInput(): void {
    this.#timeouts.stop('quiet');
    if (this.#flow === 'resumed') this.#flow = 'flowing';
  }

  /** Leaves further input in the kernel, if some already waits here. */
  pause(): void {
    if (this.wire.framer.size === 0) return;
    this.#flow = 'paused';
    this.wire.pause();
  }

  read(): void {
    const { framer } = this.wire;
    while (this.receiver.isListening) {
      const frame = framer.next();
      if (frame) this.#pass(frame);
      else if (!this.#refuseIfTooLong(framer.size, framer.format)) {
        if (this.inputEnded && framer.begun) this.#flush('end');
        return;
      }
    }
  }

  /**
   * Resumes reading if it can, runs the time limits that apply now, and stops the others.
   *
   * @param mayIdle whether the client may take its time before it begins the first request
   */
  watch(mayIdle: boolean): void {
    const { isListening, limits } = this.receiver;
    if (isListening && this.#flow === 'paused') {
      this.#flow = 'resumed';
      this.wire.resume();
    }
    const { begun, format } = this.wire.framer;
    this.#timeouts.run('request', isListening && (begun || !(this.hasHadRequest || mayIdle)));
    this.#timeouts.run('quiet', isListening && begun && format === 'yaml' && limits.yamlQuietMs > 0);
    this.#timeouts.run('resumption', isListening && this.#flow === 'resumed');
  }

  #onTimeout(wait: Wait): void {
    if (wait === 'quiet') this.#flush('silence');
    else if (wait === 'resumption') this.#flow = 'flowing';
    else if (!this.wire.framer.begun) this.receiver.finish();
    else this.#refuseUnfinished(`was still unfinished after ${nameLimit(this.receiver.limits, 'requestTimeoutMs')}`);
    this.receiver.advance();
  }

  #pass(frame: Frame): void {
    this.hasHadRequest = true;
    this.#timeouts.stop('request');
    if (!this.#refuseIfTooLong(frame.end - frame.start, frame.format)) this.receiver.receive(frame);
  }

  #flush(pause: Pause): void {
    const flushed = this.wire.framer.flush(pause);
    if (flushed === 'nothing') return;
    if (flushed?.unmarked) this.#passIfSenderIsThere({ ...flushed.frame, mayBeIncomplete: pause === 'silence' });
    else if (flushed) this.#pass(flushed.frame);
    else if (pause === 'end') this.#refuseUnfinished('was cut off');
  }

  /** Half a YAML document is valid YAML, so one with no end marker does not run if its sender has died. */
  #passIfSenderIsThere(frame: Frame): void {
    this.isProbing = true;
    this.wire.probe((isPresent) => {
      this.isProbing = false;
      if (isPresent) this.#pass(frame);
      else this.receiver.finish();
      this.receiver.advance();
    });
  }

  #refuseIfTooLong(bytes: number, format: Format): boolean {
    const { limits } = this.receiver;
    const needsRole = bytes > UNAUTHENTICATED_REQUEST_BYTES && this.receiver.isUnauthenticated;
    if (bytes <= limits.maxRequestBytes && !needsRole) return false;
    const limit = needsRole
      ? `${UNAUTHENTICATED_REQUEST_BYTES} bytes, the most for a caller with no role`
      : `${nameLimit(limits, 'maxRequestBytes')}, which is also rpc.unix.incoming_request_max_size`;
    this.receiver.finish(errorObject(RPCErrorCode.INVALID_REQUEST, `The request is longer than ${limit}.`), format);
    return true;
  }

  #refuseUnfinished(how: string): void {
    this.receiver.finish(errorObject(RPCErrorCode.PARSE_ERROR, `The request ${how}. ${this.wire.framer.howToEnd}`));
  }
}
