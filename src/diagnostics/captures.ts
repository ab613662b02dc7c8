import { setTimeout as sleep } from 'node:timers/promises';
import type { Session } from '../dispatch/session.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { messageOf } from '../support/thrown.js';
import type { Recording } from './recorders.js';
import type { DiagnosticsState } from './shared-state.js';
import { Spool } from './spool.js';

const LONGEST_PART = 512 * 1024;
/** A read waits no longer, so that a caller who has left has no call in progress to keep its connection open. */
const WAIT_MS = 200;

interface Part {
  state: 'recording' | 'sending' | 'done';
  /** How far that state has got, from 0 to 1. */
  amount: number;
  base64: string;
}

interface Capture {
  connection: Session;
  controller: AbortController;
  recording: Recording;
  /** Resolves once `isWhole` or `problem` is set. */
  ended: Promise<void>;
  expiry: NodeJS.Timeout;
  isWhole?: true;
  problem?: string;
  sent: number;
}

/**
 * The one profile, heap sample or snapshot in progress. It belongs to the connection that started it, which asks for it part
 * by part, and so sets the pace.
 */
export class Captures {
  #current: Capture | undefined;

  constructor(
    private readonly state: DiagnosticsState,
    private readonly limits: Limits,
    private readonly isOnMain: boolean,
  ) {}

  start(connection: Session, record: (recording: Recording) => Promise<void>): void {
    if (!this.state.lock())
      throw new ExecutionError(ProblemCode.Busy, 'A profile or a heap snapshot is already being taken. Try again.');
    const controller = new AbortController();
    const { isOnMain, state } = this;
    const recording = { isOnMain, state, signal: controller.signal, spool: new Spool(), amount: () => 0 };
    const ended = record(recording)
      .then(
        () => Object.assign(capture, { isWhole: true }),
        (error) => Object.assign(capture, { problem: messageOf(error) }),
      )
      // On the main thread, the caller could not ask while a snapshot was taken.
      .then(() => void (this.#current === capture && capture.expiry.refresh()));
    const expiry = setTimeout(() => this.#drop(connection), this.limits.replyTimeoutMs).unref();
    const capture: Capture = { connection, controller, recording, ended, expiry, sent: 0 };
    this.#current = capture;
    connection.onClose = () => this.#drop(connection);
  }

  async read(connection: Session): Promise<Part> {
    const capture = this.#captureOf(connection);
    capture.expiry.refresh();
    const { spool } = capture.recording;
    if (capture.sent === spool.size) await Promise.race([capture.ended, sleep(WAIT_MS, undefined, { ref: false })]);
    const { isWhole, problem } = this.#captureOf(connection);
    if (problem !== undefined) {
      this.#drop(connection);
      throw new ExecutionError(ProblemCode.Unexpected, `The capture failed: ${problem}`);
    }
    const bytes = spool.take(Math.min(LONGEST_PART, Math.ceil(this.limits.maxReplyBytes / 2)));
    const base64 = bytes.toString('base64');
    capture.sent += bytes.length;
    if (!isWhole) return { state: 'recording', amount: capture.recording.amount(), base64 };
    const isDone = capture.sent === spool.size;
    if (isDone) this.#drop(connection);
    return { state: isDone ? 'done' : 'sending', amount: capture.sent / spool.size, base64 };
  }

  #drop(connection: Session): void {
    const capture = this.#current;
    if (capture?.connection !== connection) return;
    this.#current = undefined;
    clearTimeout(capture.expiry);
    capture.controller.abort();
    void capture.ended.then(() => this.state.unlock());
  }

  #captureOf(connection: Session): Capture {
    if (this.#current?.connection === connection) return this.#current;
    const message =
      'This connection has no profile or heap snapshot in progress. Start one after rpc.session, and keep reading it.';
    throw new ExecutionError(ProblemCode.NoSuchJob, message);
  }
}
