import { DIAGNOSTICS, type Diagnostics } from '../diagnostics/diagnostics.js';
import { type Call, type Caller, failedWith, type Outcome, type Reply, succeeded } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { allows } from '../protocol/roles.js';
import { messageOf } from '../support/thrown.js';
import type { Outbox, ToMain } from './messages.js';
import type { LocalService } from './router.js';

/** Runs the diagnostics on the dedicated thread. Denials, logins and bad params are left to the main one. */
export class DiagnosticCalls {
  #lastSeenPaused = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly diagnostics: Diagnostics,
    private readonly local: LocalService,
    private readonly outbox: Outbox<ToMain>,
  ) {}

  /** False if the call is not for this thread. */
  take(channel: number, caller: Caller, call: Call, reply: Reply): boolean {
    const { method, params } = call;
    const diagnostic = DIAGNOSTICS.get(method);
    if (!diagnostic || !allows(caller.roles, method, diagnostic.options.access) || this.local.isReplaced(method))
      return false;
    if (diagnostic.takes?.(this.diagnostics, channel, params) === false) return false;
    void outcomeOf(method, () => diagnostic.run(this.diagnostics, channel, params)).then((outcome) => {
      if (diagnostic.options.access === 'write') this.outbox.add(['answered', caller, call, outcome]);
      reply(outcome);
    });
    return true;
  }

  /** How much of the main thread's silence counts against a call. A snapshot's pause must not fail its own capture. */
  silenceFor(method: string, silentMs: number): number {
    if (!DIAGNOSTICS.has(method)) return silentMs;
    if (this.diagnostics.state.isPaused) this.#lastSeenPaused = performance.now();
    return Math.min(silentMs, Math.round(performance.now() - this.#lastSeenPaused));
  }

  leave(channel: number): void {
    this.diagnostics.leave(channel);
  }
}

async function outcomeOf(method: string, run: () => unknown): Promise<Outcome> {
  try {
    return succeeded((await run()) ?? 'success');
  } catch (error) {
    if (error instanceof ExecutionError) return failedWith({ code: error.code, message: error.message });
    return failedWith({ code: ProblemCode.Unexpected, message: `${method} failed: ${messageOf(error)}` });
  }
}
