import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Limits } from '../protocol/limits.js';
import { messageOf } from '../support/thrown.js';
import { type Output, type Recording, recordHeap, recordProfile } from './recorders.js';
import type { DiagnosticsState } from './shared-state.js';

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
  connection: unknown;
  controller: AbortController;
  recording: Recording;
  /** Resolves once `output` or `problem` is set. */
  ended: Promise<void>;
  expiry: NodeJS.Timeout;
  output?: Output;
  problem?: string;
  sent: number;
}

/**
 * The one profile or heap snapshot in progress. It belongs to the connection that started it, which asks for it part
 * by part, and so sets the pace.
 */
export class Captures {
  #current: Capture | undefined;

  constructor(
    private readonly state: DiagnosticsState,
    private readonly limits: Limits,
    private readonly isOnMain: boolean,
  ) {}

  startProfile(connection: unknown, seconds: number, onStart: () => unknown): void {
    this.#start(connection, (recording) => recordProfile(recording, seconds * 1000, onStart));
  }

  startHeapSnapshot(connection: unknown): void {
    this.#start(connection, recordHeap);
  }

  #isFor(connection: unknown): boolean {
    return this.#current !== undefined && this.#current.connection === connection;
  }

  async read(connection: unknown): Promise<Part> {
    const capture = this.#captureOf(connection);
    capture.expiry.refresh();
    await Promise.race([capture.ended, sleep(WAIT_MS, undefined, { ref: false })]);
    const { output, problem, recording } = this.#captureOf(connection);
    if (problem !== undefined) {
      this.drop(connection);
      throw new ExecutionError(ProblemCode.Unexpected, `The capture failed: ${problem}`);
    }
    if (!output) return { state: 'recording', amount: recording.amount(), base64: '' };
    const bytes = output.read(capture.sent, Math.min(LONGEST_PART, Math.ceil(this.limits.maxReplyBytes / 2)));
    capture.sent += bytes.length;
    const isDone = capture.sent === output.size;
    if (isDone) this.drop(connection);
    return { state: isDone ? 'done' : 'sending', amount: capture.sent / output.size, base64: bytes.toString('base64') };
  }

  drop(connection: unknown): void {
    if (!this.#isFor(connection)) return;
    const capture = this.#current as Capture;
    this.#current = undefined;
    clearTimeout(capture.expiry);
    capture.controller.abort();
    void capture.ended.then(() => {
      this.state.unlock();
      capture.output?.close();
    });
  }

  #start(connection: unknown, record: (recording: Recording) => Promise<Output>): void {
    if (!this.state.lock())
      throw new ExecutionError(ProblemCode.Busy, 'A profile or a heap snapshot is already being taken. Try again.');
    const controller = new AbortController();
    const recording = { isOnMain: this.isOnMain, state: this.state, signal: controller.signal, amount: () => 0 };
    const ended = record(recording)
      .then(
        (output) => Object.assign(capture, { output }),
        (error) => Object.assign(capture, { problem: messageOf(error) }),
      )
      // On the main thread, the caller could not ask while a snapshot was taken.
      .then(() => void (this.#current === capture && capture.expiry.refresh()));
    const expiry = setTimeout(() => this.drop(connection), this.limits.replyTimeoutMs).unref();
    const capture: Capture = { connection, controller, recording, ended, expiry, sent: 0 };
    this.#current = capture;
  }

  #captureOf(connection: unknown): Capture {
    if (this.#isFor(connection)) return this.#current as Capture;
    const message =
      'This connection has no profile or heap snapshot in progress. Start one after rpc.session, and keep reading it.';
    throw new ExecutionError(ProblemCode.NoSuchJob, message);
  }
}
