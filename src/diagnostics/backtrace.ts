import type { Debugger, Session } from 'node:inspector';
import { Mutex } from '../support/time.js';

/** The debugger cannot stop a thread that is in native code, and waits until it is back. */
const TIMEOUT_MS = 1500;

export interface Backtrace {
  /** `idle`: waiting for work. `running`: in JavaScript. `native`: in a call that has no JavaScript stack to show. */
  state: 'idle' | 'running' | 'native';
  /** The innermost call first. Lines and columns count from 1. */
  frames: { function: string; file: string; line: number; column: number }[];
}

/** Reads the main thread's stack from a worker, by pausing it for a moment. No inspector port is opened. */
export class Backtracer {
  readonly #mutex = new Mutex();

  capture(): Promise<Backtrace> {
    return this.#debug(pause);
  }

  /**
   * V8's profiler does not know the code of a loop that was optimised while it ran, and charges its time to the caller.
   * One step in the debugger discards that code, so that it is compiled again where the profiler sees it.
   */
  recompile(): Promise<void> {
    return this.#debug(async (session) => {
      if ((await pause(session)).state === 'running') await pause(session, 'Debugger.stepInto');
    });
  }

  #debug<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.#mutex.run(async () => {
      const session = new (await import('node:inspector')).Session();
      session.connectToMainThread();
      try {
        return await work(session);
      } finally {
        // This resumes the main thread, and cancels a pause that has yet to happen.
        session.disconnect();
      }
    });
  }
}

function pause(session: Session, command = 'Debugger.pause'): Promise<Backtrace> {
  return new Promise((resolve) => {
    const files = new Map<string, string>();
    const timer = setTimeout(() => resolve({ state: 'native', frames: [] }), TIMEOUT_MS);
    session.on('Debugger.scriptParsed', ({ params }) => files.set(params.scriptId, params.url));
    session.once('Debugger.paused', ({ params }) => {
      clearTimeout(timer);
      resolve(describe(params.callFrames, files));
    });
    session.post('Debugger.enable');
    session.post(command);
  });
}

function describe(callFrames: Debugger.CallFrame[], files: Map<string, string>): Backtrace {
  const frames = callFrames.map(({ functionName, location }) => ({
    function: functionName || '<anonymous>',
    // From Node 22 on, the debugger is not told of some of Node's own scripts, such as the one that delivers a message.
    file: (files.get(location.scriptId) ?? 'node:internal').replace(/^file:\/\//, ''),
    line: location.lineNumber + 1,
    column: (location.columnNumber ?? 0) + 1,
  }));
  // An idle thread stops at the first step that Node itself takes on waking.
  const isIdle = frames.length <= 1 && frames.every(({ file }) => file.startsWith('node:'));
  return isIdle ? { state: 'idle', frames: [] } : { state: 'running', frames };
}
