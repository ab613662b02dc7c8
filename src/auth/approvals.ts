import type { Session } from '../dispatch/session.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Role } from '../protocol/roles.js';
import { deferred } from '../support/deferred.js';
import type { Logger } from '../support/logger.js';
import { type Deadline, deadlineIn, isoTimeOf } from '../support/time.js';
import { accountError } from './accounts.js';
import type { AccessRequest } from './api.js';

export const APPROVAL_TIME_MS = 2 * 60_000;
const MOST_WAITING = 16;
const STOPPING = 'The server is stopping.';

interface WaitingRequest {
  request: AccessRequest;
  deadline: Deadline;
  grant(role: Role): Promise<object>;
  settle(outcome: object | Error): void;
}

/** Clients that wait for an operator to let them in, from the local socket. */
export class Approvals {
  readonly #waiting = new Map<number, WaitingRequest>();
  /** Each session's latest request, and what will come of it. */
  readonly #outcomes = new WeakMap<Session, { id: number; outcome: Promise<object | Error> }>();
  #lastId = 0;
  #isStopped = false;

  constructor(private readonly log: Logger) {}

  list(): AccessRequest[] {
    return [...this.#waiting.values()].map(({ request, deadline }) => ({ ...request, expires: isoTimeOf(deadline) }));
  }

  /** @param grant creates what was asked for, and returns what the client is to be told */
  ask(session: Session, kind: AccessRequest['kind'], name: string, grant: WaitingRequest['grant']): number {
    if (this.#isStopped) throw accountError(STOPPING);
    this.#waiting
      .get(this.#outcomes.get(session)?.id ?? 0)
      ?.settle(accountError('A newer request on this connection took its place.'));
    if (this.#waiting.size >= MOST_WAITING) {
      throw new ExecutionError(ProblemCode.Busy, `${MOST_WAITING} requests already await approval. Try again later.`);
    }
    const id = ++this.#lastId;
    const deadline = deadlineIn(APPROVAL_TIME_MS);
    const request = { id, kind, name, who: session.who, expires: isoTimeOf(deadline) };
    const { promise: outcome, resolve } = deferred<object | Error>();
    const timer = setTimeout(() => settle(accountError('Nobody approved the request in time.')), APPROVAL_TIME_MS);
    const settle = (result: object | Error): void => {
      clearTimeout(timer);
      this.#waiting.delete(id);
      resolve(result);
    };
    timer.unref();
    this.#waiting.set(id, { request, deadline, grant, settle });
    this.#outcomes.set(session, { id, outcome });
    this.log.info({ request }, `A client asks to be let in. To allow it, run: sockctl auth approve ${id}`);
    return id;
  }

  async outcomeOf(session: Session, id: number): Promise<object> {
    const latest = this.#outcomes.get(session);
    if (latest?.id !== id) throw accountError(`This connection has no request ${id}.`);
    const outcome = await latest.outcome;
    if (outcome instanceof Error) throw outcome;
    return outcome;
  }

  async approve(role: Role, id?: number): Promise<AccessRequest> {
    const ids = [...this.#waiting.keys()];
    if (id === undefined && ids.length > 1)
      throw accountError(`Several requests are waiting. Name one of: ${ids.join(', ')}.`);
    const waiting = this.#waiting.get(id ?? ids[0] ?? 0);
    if (!waiting) throw accountError(id === undefined ? 'No request is waiting.' : `Request ${id} is not waiting.`);
    waiting.settle(await waiting.grant(role));
    return waiting.request;
  }

  /** Ends every request, and takes no more. */
  stop(): void {
    this.#isStopped = true;
    for (const waiting of this.#waiting.values()) waiting.settle(accountError(STOPPING));
  }
}
