import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { Session } from 'node:inspector/promises';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { wrapError } from '../support/thrown.js';
import type { DiagnosticsState } from './shared-state.js';

/** How long the main thread may take to hear of a recording. It hears nothing while it is in native code. */
const TIMEOUT_MS = 5000;

export interface Recording {
  readonly isOnMain: boolean;
  readonly state: DiagnosticsState;
  readonly signal: AbortSignal;
  /** From 0 to 1. The recorder sets it. */
  amount(): number;
}

export interface Output {
  size: number;
  read(offset: number, most: number): Buffer;
  close(): void;
}

export function recordProfile(recording: Recording, durationMs: number, onStart: () => unknown): Promise<Output> {
  const { signal } = recording;
  return inspect(recording, 'Profiler.enable', async (session) => {
    await unlessAborted(session.post('Profiler.start'), signal);
    await onStart();
    const startedAt = performance.now();
    recording.amount = () => Math.min(1, (performance.now() - startedAt) / durationMs);
    await sleep(durationMs, undefined, { signal, ref: false });
    const { profile } = await unlessAborted(session.post('Profiler.stop'), signal);
    const bytes = Buffer.from(JSON.stringify(profile));
    return { size: bytes.length, read: (offset, most) => bytes.subarray(offset, offset + most), close: () => {} };
  });
}

/** V8 cannot be made to wait for a reader, and the service must not, so the snapshot goes to a spool first. */
export function recordHeap(recording: Recording): Promise<Output> {
  const { signal, state, isOnMain } = recording;
  return inspect(recording, 'HeapProfiler.enable', async (session) => {
    const spool = new Spool();
    let writeError: unknown;
    let hasBegun = false;
    session.on('HeapProfiler.reportHeapSnapshotProgress', ({ params: { done, total } }) => {
      hasBegun = true;
      recording.amount = () => Math.min(1, done / total || 0);
    });
    session.on('HeapProfiler.addHeapSnapshotChunk', ({ params }) => {
      try {
        if (!writeError && !signal.aborted) spool.append(params.chunk);
      } catch (error) {
        writeError = error;
      }
    });
    try {
      state.isPaused = true;
      // A report of progress on the main thread would run JavaScript in the heap that is being walked.
      const taken = session.post('HeapProfiler.takeHeapSnapshot', { reportProgress: !isOnMain });
      // Once begun it cannot be stopped, and no other capture may start until it is over.
      await unlessAborted(taken, signal).catch((error) => (hasBegun ? taken : Promise.reject(error)));
      if (writeError) throw wrapError(`Cannot write the snapshot to ${os.tmpdir()}`, writeError);
      return spool;
    } catch (error) {
      spool.close();
      throw error;
    } finally {
      state.isPaused = false;
    }
  });
}

/** Lends a session with the main thread. No inspector port is opened. */
async function inspect<T>(recording: Recording, enable: string, work: (session: Session) => Promise<T>): Promise<T> {
  const session = new Session();
  if (recording.isOnMain) session.connect();
  else session.connectToMainThread();
  try {
    const silence = sleep(TIMEOUT_MS, undefined, { ref: false }).then(() => {
      throw new Error('The main thread is in native code, such as a synchronous call, and cannot be inspected.');
    });
    await unlessAborted(Promise.race([session.post(enable), silence]), recording.signal);
    return await work(session);
  } finally {
    // This also stops a profiler that is running.
    session.disconnect();
  }
}

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    signal.addEventListener('abort', () => reject(signal.reason));
    work.then(resolve, reject);
  });
}

/** A private file with no name, so that not even a crash leaves the service's secrets behind. */
class Spool implements Output {
  size = 0;
  readonly #fd: number;

  constructor() {
    const file = path.join(os.tmpdir(), `sockctl-${randomUUID()}`);
    try {
      this.#fd = fs.openSync(file, 'wx+', 0o600);
      fs.unlinkSync(file);
    } catch (error) {
      throw wrapError(`Cannot make a file in ${os.tmpdir()}, the service's TMPDIR`, error);
    }
  }

  append(text: string): void {
    fs.writeFileSync(this.#fd, text);
    this.size += Buffer.byteLength(text);
  }

  read(offset: number, most: number): Buffer {
    const bytes = Buffer.allocUnsafe(most);
    return bytes.subarray(0, fs.readSync(this.#fd, bytes, 0, most, offset));
  }

  close(): void {
    fs.closeSync(this.#fd);
  }
}
