import { setTimeout as sleep } from 'node:timers/promises';
import type { Origin } from '../config/commit/pipeline.js';
import type { Peers, ProcessAnswer } from '../core/processes.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { Leader } from './leader.js';
import type { LeaderHandle } from './leader-handle.js';
import { LEADERLESS_MS, NotStartedError, RETRY_MS } from './protocol.js';

/** Passes each operation to whichever process leads now, which may be this one. */
export class LeaderRouter implements Peers {
  constructor(
    /** Undefined during a takeover. */
    private readonly current: () => Leader | LeaderHandle | undefined,
    private readonly isStopped: () => boolean,
  ) {}

  get role(): Peers['role'] {
    return this.current() instanceof Leader ? 'leader' : 'follower';
  }

  askAll(name: string, args: unknown[]): Promise<ProcessAnswer<unknown>[]> {
    return this.#withLeader((leader) => leader.askAll(name, args));
  }

  tellOthers(name: string, args: unknown[]): void {
    this.current()?.tellOthers(name, args);
  }

  callLeader(name: string, args: unknown[], origin: Origin): Promise<unknown> {
    return this.#withLeader((leader) => leader.callLeader(name, args, origin));
  }

  /** Waits out a takeover. A call that a leader may have begun is never made again. */
  async #withLeader<T>(call: (leader: Leader | LeaderHandle) => Promise<T>): Promise<T> {
    const deadline = performance.now() + LEADERLESS_MS;
    do {
      try {
        const leader = this.current();
        if (leader) return await call(leader);
      } catch (error) {
        if (!(error instanceof NotStartedError)) throw error;
      }
      await sleep(RETRY_MS);
    } while (performance.now() < deadline && !this.isStopped());
    throw new ExecutionError(
      ProblemCode.NotResponding,
      'No responding process leads the service, so nothing was done.',
    );
  }
}
