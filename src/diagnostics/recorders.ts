import { Session } from 'node:inspector/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { wrapError } from '../support/thrown.js';
import { tightestMemoryLimit } from '../system/cgroup-memory.js';
import { applySourceMaps } from './profile-origins.js';
import type { DiagnosticsState } from './shared-state.js';
import type { Spool } from './spool.js';

/** How long the main thread may take to hear of a recording. It hears nothing while it is in native code. */
const TIMEOUT_MS = 5000;
/** What V8 takes to make a snapshot, for each byte of the heap. It grows with the number of objects, so this is typical. */
const SNAPSHOT_FACTOR = 10;

export interface Recording {
  readonly isOnMain: boolean;
  readonly state: DiagnosticsState;
  readonly signal: AbortSignal;
  readonly spool: Spool;
  /** From 0 to 1. The recorder sets it. */
  amount(): number;
}

export function recordProfile(recording: Recording, durationMs: number, onStart: () => unknown): Promise<void> {
  const { signal, spool } = recording;
  return inspect(recording, 'Profiler.enable', async (session) => {
    await unlessAborted(session.post('Profiler.start'), signal);
    await onStart();
    await recordFor(recording, durationMs);
    const { profile } = await unlessAborted(session.post('Profiler.stop'), signal);
    await unlessAborted(applySourceMaps(session, profile), signal);
    spool.append(JSON.stringify(profile));
  });
}

/** The inspector collects garbage before it gives the profile, and leaves out what was collected. */
export function recordHeapSample(recording: Recording, durationMs: number): Promise<void> {
  const { signal, spool } = recording;
  return inspect(recording, 'HeapProfiler.enable', async (session) => {
    await unlessAborted(session.post('HeapProfiler.startSampling'), signal);
    await recordFor(recording, durationMs);
    const { profile } = await unlessAborted(session.post('HeapProfiler.stopSampling'), signal);
    await unlessAborted(applySourceMaps(session, profile), signal);
    spool.append(JSON.stringify(profile));
  });
}

function recordFor(recording: Recording, durationMs: number): Promise<void> {
  const startedAt = performance.now();
  recording.amount = () => Math.min(1, (performance.now() - startedAt) / durationMs);
  return sleep(durationMs, undefined, { signal: recording.signal, ref: false });
}

export function recordHeap(recording: Recording, isForced: boolean): Promise<void> {
  const { signal, state, isOnMain, spool } = recording;
  return inspect(recording, 'HeapProfiler.enable', async (session) => {
    if (!isForced) await unlessAborted(requireRoomForSnapshot(session), signal);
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
      if (writeError) throw wrapError('Cannot keep the snapshot', writeError);
    } finally {
      state.isPaused = false;
    }
  });
}

async function requireRoomForSnapshot(session: Session): Promise<void> {
  const memory = tightestMemoryLimit();
  if (!memory) return;
  const { usedSize } = (await session.post('Runtime.getHeapUsage')) as unknown as { usedSize: number };
  const needed = usedSize * SNAPSHOT_FACTOR;
  if (needed <= memory.free) return;
  const mb = (bytes: number): string => `${Math.max(0, Math.round(bytes / 1e6))} MB`;
  throw new Error(
    `A snapshot would probably get the service killed, so none was taken. Its heap of ${mb(usedSize)} needs about ` +
      `${mb(needed)} more, and its cgroup has ${mb(memory.free)} free of ${mb(memory.limit)}. ` +
      'Use --sample 30s, which needs little memory, or --force to take the risk.',
  );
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
