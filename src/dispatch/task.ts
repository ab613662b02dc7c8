import type { Call, Outcome, Peer, Reply, StartGuard, Who } from '../protocol/call.js';
import type { CallContext } from './method.js';
import type { Method } from './registry.js';
import type { Login, Session, SessionCallContext } from './session.js';

/** Is told how a call to a `job` method gets on. */
export interface JobReporter {
  start(): void;
  progress(amount: number, operation?: string): void;
  finish(outcome: Outcome): void;
}

/** One call on its way through the dispatcher. Its handler sees it as the `CallContext`. */
export class Task implements SessionCallContext {
  method: Method | undefined;
  /** The login that it was admitted under, which holds for it whatever the connection does next. */
  login: Login | undefined;
  /** The params once checked and converted. */
  params: unknown;
  /** What the audit log is to show of them, taken before the handler can change them. */
  auditedParams: unknown;
  /** The text in them that is masked there, and so in its errors too. */
  secrets: string[] | undefined;
  job: JobReporter | undefined;
  startedAt = 0;
  timer: NodeJS.Timeout | undefined;
  isSettled = false;
  #controller: AbortController | undefined;

  constructor(
    readonly session: Session,
    /** The ordered calls of its connection. The first is in progress, and the others wait for it. */
    readonly orderedCalls: Task[],
    readonly call: Call,
    readonly reply: Reply,
    readonly mayStart: StartGuard | undefined,
    /** Its place in the order of arrival. */
    readonly arrival: number,
  ) {}

  /** Made on demand, since making one costs more than the whole of a simple call. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  get peer(): Peer | undefined {
    return this.session.caller.peer;
  }

  get who(): Who {
    const who = this.session.whoAs(this.login ?? this.session.login);
    return this.call.author ? { ...who, claimed: this.call.author } : who;
  }

  get isOwner(): boolean {
    return this.session.isOwner;
  }

  get mayWrite(): boolean {
    return this.session.may('', 'write', this.login);
  }

  get scope(): CallContext['scope'] {
    return this.session.caller.isPrivate ? 'process' : 'service';
  }

  get mayBeIncomplete(): boolean {
    return this.call.mayBeIncomplete ?? false;
  }

  get progress(): CallContext['progress'] {
    return (amount, operation) => this.job?.progress(amount, operation);
  }

  abort(reason: Error): void {
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }
}
