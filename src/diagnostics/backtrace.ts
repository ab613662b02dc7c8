import type { Debugger, Session } from 'node:inspector';
import { scriptPath } from '../support/script-path.js';
import { Mutex } from '../support/time.js';
import { findOrigins, type Place, type Script } from './source-maps.js';

/** The debugger cannot stop a thread that is in native code, and waits until it is back. */
const TIMEOUT_MS = 1500;

export interface Backtrace {
  /** `idle`: waiting for work. `running`: in JavaScript. `native`: in a call that has no JavaScript stack to show. */
  state: 'idle' | 'running' | 'native';
  /** The innermost call first. Lines and columns count from 1. */
  frames: { function: string; file: string; line: number; column: number }[];
}

interface Stack {
  state: Backtrace['state'];
  places: Place[];
  scripts: Map<string, Script>;
}

/** Reads the main thread's stack from a worker, by pausing it for a moment. No inspector port is opened. */
export class Backtracer {
  readonly #mutex = new Mutex();

  /** The main thread runs again before any source map is read. */
  async capture(): Promise<Backtrace> {
    return describe(await this.#debug(pause));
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

function pause(session: Session, command = 'Debugger.pause'): Promise<Stack> {
  return new Promise((resolve) => {
    const scripts = new Map<string, Script>();
    const timer = setTimeout(() => resolve({ state: 'native', places: [], scripts }), TIMEOUT_MS);
    session.on('Debugger.scriptParsed', ({ params }) => scripts.set(params.scriptId, params));
    session.once('Debugger.paused', ({ params }) => {
      clearTimeout(timer);
      const places = params.callFrames.map(placeOf);
      // An idle thread stops at the first step that Node itself takes on waking.
      const isIdle = places.length <= 1 && places.every((place) => fileOf(place, scripts).startsWith('node:'));
      resolve(isIdle ? { state: 'idle', places: [], scripts } : { state: 'running', places, scripts });
    });
    session.post('Debugger.enable');
    session.post(command);
  });
}

function placeOf({ location, functionName, functionLocation }: Debugger.CallFrame): Place {
  return { ...location, functionName, functionLocation };
}

function fileOf({ scriptId }: Place, scripts: Stack['scripts']): string {
  // From Node 22 on, the debugger is not told of some of Node's own scripts, such as the one that delivers a message.
  return scriptPath(scripts.get(scriptId)?.url ?? 'node:internal');
}

async function describe({ state, places, scripts }: Stack): Promise<Backtrace> {
  const origins = await findOrigins(places, scripts);
  const frames = places.map((place) => {
    const origin = origins.get(place);
    const { functionName, lineNumber, columnNumber = 0 } = origin ?? place;
    const file = origin?.file ?? fileOf(place, scripts);
    return { function: functionName || '<anonymous>', file, line: lineNumber + 1, column: columnNumber + 1 };
  });
  return { state, frames };
}
