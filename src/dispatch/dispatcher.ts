import {
  type Caller,
  type Channel,
  type Event,
  failed,
  failedWith,
  type Outcome,
  type Service,
} from '../protocol/call.js';
import { ExecutionError, errorObject, ProblemCode, RPCErrorCode } from '../protocol/errors.js';
import { type Limits, nameLimit, shareOf } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import { isThenable } from '../support/returned.js';
import { maskSecrets } from '../support/secrets.js';
import { messageOf } from '../support/thrown.js';
import type { Audit } from './audit.js';
import type { CallCounts } from './call-counts.js';
import type { Events } from './events.js';
import type { Jobs } from './jobs.js';
import type { Outcomes } from './outcomes.js';
import type { Checked } from './params.js';
import type { Method, Registry } from './registry.js';
import { Session } from './session.js';
import type { SlowCalls } from './slow-calls.js';
import { Task } from './task.js';

interface Dependencies {
  registry: Registry;
  events: Events;
  jobs: Jobs;
  audit: Audit;
  outcomes: Outcomes;
  limits: Limits;
  log: Logger;
  slowCalls: SlowCalls;
  counts: CallCounts;
}

/**
 * Takes each call through access, params and the queue to its handler. A call whose handler does not
 * wait is answered before `call` returns, with no promise made on the way.
 */
export class Dispatcher implements Service {
  #arrivals = 0;
  /** Calls whose turn has come on their connection. */
  readonly #due: Task[] = [];
  /** Calls that wait for the one handler that may run, in order of arrival. */
  readonly #queue: Task[] = [];
  #running: Task | undefined;
  #isDispatching = false;

  constructor(private readonly deps: Dependencies) {}

  open(caller: Caller, onEvent: (event: Event) => void): Channel {
    const session = new Session(caller, onEvent);
    const orderedCalls: Task[] = [];
    return {
      call: (call, reply, mayStart) =>
        this.#submit(new Task(session, orderedCalls, call, reply, mayStart, ++this.#arrivals)),
      close: () => {
        session.isClosed = true;
        session.onClose?.();
        this.deps.events.forget(session);
      },
    };
  }

  #submit(task: Task): void {
    this.deps.counts.addCall();
    if (task.call.ordered && task.orderedCalls.push(task) > 1) return;
    this.#due.push(task);
    this.#dispatchReady();
  }

  /** A loop and not a chain of calls, since a reply can submit the next call, and so on without end. */
  #dispatchReady(): void {
    if (this.#isDispatching) return;
    this.#isDispatching = true;
    try {
      for (;;) {
        const due = this.#due.shift();
        const next = due ?? (this.#running ? undefined : this.#queue.shift());
        if (!next) return;
        if (due) this.#admit(due);
        else if (!next.isSettled) {
          this.#running = next;
          this.#run(next);
        }
      }
    } finally {
      this.#isDispatching = false;
    }
  }

  #admit(task: Task): void {
    const method = this.deps.registry.find(task.call.method);
    task.method = method;
    task.login = task.session.login;
    if (!method) {
      this.#settle(task, failed(errorObject(RPCErrorCode.METHOD_NOT_FOUND)));
      return;
    }
    const refused = this.#check(task, method);
    if (refused) {
      this.#settle(task, refused);
      return;
    }
    if (method.info.job) {
      task.job = this.deps.jobs.accept(task, (problem) => this.#abandon(task, problem.code, problem.message));
      this.#leaveOrder(task);
    }
    if (method.concurrent) this.#run(task);
    else this.#queue.splice(this.#queue.findLastIndex(({ arrival }) => arrival < task.arrival) + 1, 0, task);
  }

  /** Gives the outcome of a call that may not run. */
  #check(task: Task, method: Method): Outcome | undefined {
    const { session, call } = task;
    const { limits, jobs, audit } = this.deps;
    const isAllowed = session.may(call.method, method.need);
    if (method.isAudited || !isAllowed) task.startedAt = performance.now();
    try {
      const checked = method.params.check(call.params, call.loose ?? false);
      // Until a Standard Schema has passed them, params are audited as refused ones are.
      if (task.startedAt) audit.takeParams(task, method, method.params.isStandard ? { problems: [] } : checked);
      if (!isAllowed) return failed(errorObject(RPCErrorCode.Unauthorized, denial(session, method)));
      if (checked.problems) return failed(errorObject(RPCErrorCode.INVALID_PARAMS, checked.problems));
      task.params = checked.params;
    } catch (error) {
      this.deps.log.error({ err: error, method: call.method }, 'Params could not be checked');
      return failed(errorObject(RPCErrorCode.INTERNAL_ERROR, messageOf(error)));
    }
    if (method.info.job && jobs.isStopped)
      return failedWith({ code: ProblemCode.Busy, message: 'The server is stopping.' });
    if (method.info.job && jobs.active >= shareOf(limits.maxJobs, session.isOwner)) return busy(limits, 'maxJobs');
    if (method.concurrent || !this.#running) return undefined;
    return this.#queue.length < shareOf(limits.maxQueuedCalls, session.isOwner)
      ? undefined
      : busy(limits, 'maxQueuedCalls');
  }

  #run(task: Task): void {
    const { limits, outcomes } = this.deps;
    const method = task.method as Method;
    const timeoutMs = method.timeoutMs ?? limits.handlerTimeoutMs;
    if (task.mayStart?.(timeoutMs, !method.concurrent) === false) {
      this.#abandon(task, ProblemCode.NotResponding, 'The call was refused while the service was not responding.');
      return;
    }
    // A token may have been revoked while the call was in the queue.
    if (task.login && !task.session.may(task.call.method, method.need, task.login)) {
      this.#settle(task, failed(errorObject(RPCErrorCode.Unauthorized, denial(task.session, method))));
      return;
    }
    task.job?.start();
    let outcome: Outcome | undefined;
    try {
      const result = method.params.isStandard
        ? this.#validateAndHandle(task, method)
        : method.handler(task.params as never, task);
      if (!isThenable(result)) outcome = outcomes.ofResult(result, task);
      else {
        const handler = Promise.resolve(result).then(
          (value) => this.#settle(task, outcomes.ofResult(value, task)),
          (error) => this.#settle(task, outcomes.ofError(error, task)),
        );
        if (task.job) this.deps.jobs.track(task.call.method, handler);
        else if (this.#running === task) this.deps.slowCalls.watch(task);
      }
    } catch (error) {
      outcome = outcomes.ofError(error, task);
    }
    if (outcome) this.#settle(task, outcome);
    else if (!task.isSettled && (!task.job || method.timeoutMs)) this.#limitTime(task, timeoutMs);
    if (task.job && this.#running === task) this.#running = undefined;
  }

  /** A Standard Schema is the service's code and may wait, so it runs in the handler's turn and under its time limit. */
  #validateAndHandle(task: Task, method: Method): unknown {
    const handle = (checked: Checked): unknown => {
      if (task.isSettled) return undefined;
      if (task.startedAt) this.deps.audit.takeParams(task, method, checked);
      if (!checked.problems) return method.handler(checked.params as never, task);
      const problems = checked.problems.map((problem) => maskSecrets(problem, task.secrets ?? []));
      return this.#settle(task, failed(errorObject(RPCErrorCode.INVALID_PARAMS, problems)));
    };
    const checked = method.params.validate(task.params);
    return checked instanceof Promise ? checked.then(handle) : handle(checked);
  }

  #limitTime(task: Task, timeoutMs: number): void {
    const limit = task.method?.timeoutMs
      ? `its timeoutMs (${timeoutMs})`
      : nameLimit(this.deps.limits, 'handlerTimeoutMs');
    const message = `${task.call.method} ran past ${limit} and was told to stop. It may have had some effect.`;
    task.timer = setTimeout(() => this.#abandon(task, ProblemCode.TimedOut, message), timeoutMs);
  }

  #abandon(task: Task, code: number, message: string): void {
    task.abort(new ExecutionError(code, message));
    this.#settle(task, failedWith({ code, message }));
  }

  #settle(task: Task, outcome: Outcome): void {
    if (task.isSettled) return;
    task.isSettled = true;
    if (task.timer) clearTimeout(task.timer);
    if (this.#running === task) {
      this.#running = undefined;
      this.deps.slowCalls.clear();
    }
    if (outcome.kind === 'error') this.deps.counts.addError();
    task.job?.finish(outcome);
    this.deps.audit.note(task, outcome);
    this.#leaveOrder(task);
    task.reply(outcome);
    this.#dispatchReady();
  }

  #leaveOrder(task: Task): void {
    const { orderedCalls } = task;
    if (orderedCalls[0] !== task) return;
    orderedCalls.shift();
    if (orderedCalls[0]) this.#due.push(orderedCalls[0]);
  }
}

function busy(limits: Limits, name: 'maxJobs' | 'maxQueuedCalls'): Outcome {
  const message = `The server is busy: it has as much work as ${nameLimit(limits, name)} allows. Try again.`;
  return failedWith({ code: ProblemCode.Busy, message });
}

function denial(session: Session, { info, need }: Method): string {
  if (need === 'owner') return `${info.name} is only for root and the server's own user, on a Unix socket.`;
  if (session.roles.length === 0 && !session.caller.peer) return `${info.name} needs a login or a valid token.`;
  return `${session.who.name} may not call ${info.name}, which needs ${info.access} access.`;
}
