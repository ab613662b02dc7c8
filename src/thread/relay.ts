import { notResponding, type ProblemDetail, sentencesOf, withoutContent } from '../problems/problems.js';
import {
  type Call,
  type Caller,
  type Channel,
  type Event,
  failedWith,
  isOutcome,
  type Outcome,
  type Reply,
  type Service,
  succeeded,
  type Update,
} from '../protocol/call.js';
import { ProblemCode } from '../protocol/errors.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import { allows } from '../protocol/roles.js';
import type { LocalService } from './local-service.js';
import { HEARTBEAT_MS, type Outbox, STATUS_METHOD, STUCK_MS, type ToMain } from './messages.js';
import { SharedState, slotOf } from './shared-state.js';

const LAST_TICKET = 2 ** 30;

interface Pending {
  ticket: number;
  call: Call;
  reply: Reply;
  /** It asks for the status, and may have it. */
  wantsStatus: boolean;
  caller: Caller;
  /** The main thread has had a whole round of the watch to take it up. */
  isOverdue: boolean;
}

/** The service as the worker sees it: passes calls to the main thread, and answers them when that is stuck. */
export class Relay implements Service {
  /** The last status that the main thread sent. */
  status: object = {};
  readonly #listeners = new Map<number, (event: Event) => void>();
  /** By slot. */
  readonly #pending = new Map<number, Pending>();
  /** By ticket, the methods of the calls that had started when we answered for them, and that have yet to end. */
  readonly #abandoned = new Map<number, string>();
  #lastChannel = 0;
  #lastTicket = 0;
  #watch: NodeJS.Timeout | undefined;

  constructor(
    private readonly outbox: Outbox<ToMain>,
    private readonly shared: SharedState,
    private readonly limits: Limits,
    private readonly local: Pick<LocalService, 'silenceFor' | 'standIn'>,
  ) {}

  open(caller: Caller, onEvent: (event: Event) => void): Channel {
    const channel = ++this.#lastChannel;
    this.#listeners.set(channel, onEvent);
    this.outbox.add(['open', channel, caller]);
    return {
      call: (call, reply) => {
        this.#pass(channel, caller, call, reply);
      },
      close: () => {
        this.#listeners.delete(channel);
        this.outbox.add(['close', channel]);
      },
    };
  }

  update(ticket: number, update: Update): void {
    if (this.#abandoned.size > 0 && isOutcome(update)) this.#abandoned.delete(ticket);
    const pending = this.#pending.get(slotOf(ticket));
    if (pending?.ticket !== ticket) return;
    if (isOutcome(update)) this.#pending.delete(slotOf(ticket));
    pending.reply(update);
  }

  event(channel: number, event: Event): void {
    this.#listeners.get(channel)?.(event);
  }

  #pass(channel: number, caller: Caller, call: Call, reply: Reply): void {
    if (this.#pending.size >= SharedState.slots) {
      reply(failedWith({ code: ProblemCode.Busy, message: `${SharedState.slots} calls are in progress. Try again.` }));
      return;
    }
    do this.#lastTicket = (this.#lastTicket % LAST_TICKET) + 1;
    while (this.#pending.has(slotOf(this.#lastTicket)));
    const ticket = this.#lastTicket;
    const wantsStatus = call.method === STATUS_METHOD && allows(caller.roles, call.method, 'read');
    this.#pending.set(slotOf(ticket), { ticket, call, reply, wantsStatus, caller, isOverdue: false });
    this.shared.offer(ticket);
    this.outbox.add(['call', channel, ticket, call]);
    this.#watch ??= setInterval(() => this.#answerIfStuck(), HEARTBEAT_MS);
  }

  #answerIfStuck(): void {
    if (this.#pending.size === 0) {
      clearInterval(this.#watch);
      this.#watch = undefined;
    }
    const { silentMs } = this.shared;
    for (const pending of [...this.#pending.values()]) {
      const countedMs = this.local.silenceFor(pending.call.method, silentMs);
      if (
        pending.isOverdue &&
        this.#isStuck(countedMs) &&
        this.local.standIn(pending.caller, pending.call, pending.reply)
      ) {
        this.shared.refuse(pending.ticket);
        this.#pending.delete(slotOf(pending.ticket));
        continue;
      }
      const outcome = pending.isOverdue && this.#fallbackOutcome(pending, countedMs);
      pending.isOverdue = true;
      if (!outcome) continue;
      const hasStarted = this.shared.hasStarted(pending.ticket);
      this.update(pending.ticket, outcome);
      if (hasStarted) this.#abandoned.set(pending.ticket, pending.call.method);
    }
  }

  #isStuck(silentMs: number): boolean {
    return silentMs >= Math.min(STUCK_MS, this.limits.unresponsiveMs);
  }

  #stuckStatus({ roles }: Caller, silentMs: number): object {
    const started = [...this.#pending.values()].filter(({ ticket }) => this.shared.hasStarted(ticket));
    const methods = new Set([...this.#abandoned.values(), ...started.map(({ call }) => call.method)]);
    const { problem_details: known } = this.status as { problem_details: ProblemDetail[] };
    const details = [
      ...(allows(roles, '', 'write') ? known : known.map(withoutContent)),
      { ...notResponding(process.pid), since: new Date(Date.now() - silentMs).toISOString() },
    ];
    const unfinished = [...methods].map(
      (method) =>
        `A call to ${method} had started when the service stopped responding. ` +
        'If it changes settings, the service may be using the new values while lookups show the old.',
    );
    return {
      ...this.status,
      is_responding: 'false',
      unresponsive_ms: String(silentMs),
      problems: [...sentencesOf(details), ...unfinished],
      problem_details: details.map(({ quotesFile: _, ...detail }) => detail),
    };
  }

  #fallbackOutcome({ ticket, wantsStatus, caller }: Pending, silentMs: number): Outcome | undefined {
    if (wantsStatus && this.#isStuck(silentMs)) {
      return succeeded({ data: this.#stuckStatus(caller, silentMs) });
    }
    if (silentMs < this.limits.unresponsiveMs) return undefined;
    const timeoutMs = this.shared.refuse(ticket);
    if (timeoutMs !== 'refused' && silentMs < timeoutMs) return undefined;
    const effect = timeoutMs === 'refused' ? 'did not run, and will not' : 'had started, and may yet take effect';
    const { role, pid } = this.status as { role?: string; pid?: string };
    const [subject, flag] = role ? [`The ${role}, process ${pid},`, ` --pid ${pid}`] : ['The service', ''];
    return failedWith({
      code: ProblemCode.NotResponding,
      message:
        `${subject} is not responding: its main thread has been busy for ${silentMs} ms, past ` +
        `${nameLimit(this.limits, 'unresponsiveMs')}. This call ${effect}. "sockctl server backtrace${flag}" shows where it is.`,
    });
  }
}
