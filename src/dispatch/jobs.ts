import { type Job, jobEnding, type Outcome } from '../protocol/call.js';
import { ExecutionError, type Problem, ProblemCode } from '../protocol/errors.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import type { Logger } from '../support/logger.js';
import { within } from '../support/time.js';
import type { EventAccess, Events } from './events.js';
import type { Registry } from './registry.js';
import type { Session } from './session.js';
import type { Task } from './task.js';

const PROGRESS_INTERVAL_MS = 100;
/** A longer result goes to the caller alone, so that the history stays small. */
const LONGEST_KEPT_RESULT = 64 * 1024;

type Abandon = (problem: Problem) => void;

/** One job: its state, and the telling of it to its caller and to subscribers. */
export class JobRun {
  readonly required: EventAccess;
  job: Job;
  /** Let go of when the job ends, since it holds the params and the connection. */
  live: { task: Task; abandon: Abandon } | undefined;
  #throttle: NodeJS.Timeout | undefined;
  #hasNews = false;

  constructor(
    id: number,
    task: Task,
    abandon: Abandon,
    private readonly events: Events,
    private readonly scrub: (text: string) => string,
  ) {
    const { method } = task.call;
    this.live = { task, abandon };
    this.required = { name: method, access: task.method?.info.access ?? 'write' };
    this.job = {
      id,
      method,
      state: 'waiting',
      who: task.who,
      amount: 0,
      operation: '',
      created: new Date().toISOString(),
    };
    task.reply({ kind: 'accepted', job: this.job });
    this.#publish({});
  }

  start(): void {
    this.#publish({ state: 'running' });
  }

  progress(amount: number, operation = this.job.operation): void {
    if (!this.live) return;
    this.job = { ...this.job, amount: Math.min(1, Math.max(0, Number(amount) || 0)), operation: String(operation) };
    this.#hasNews = true;
    if (!this.#throttle) this.#tellProgress();
  }

  finish(outcome: Outcome): void {
    this.#tellProgress();
    clearTimeout(this.#throttle);
    this.live = undefined;
    this.#publish(jobEnding(outcome, outcome.kind === 'result' && outcome.json.length <= LONGEST_KEPT_RESULT));
  }

  #tellProgress(): void {
    clearTimeout(this.#throttle);
    this.#throttle = undefined;
    if (!this.#hasNews) return;
    this.#hasNews = false;
    this.#publish({ operation: this.scrub(this.job.operation) });
    this.live?.task.reply({ kind: 'progress', job: this.job });
    this.#throttle = setTimeout(() => this.#tellProgress(), PROGRESS_INTERVAL_MS).unref();
  }

  #publish(change: Partial<Job>): void {
    this.job = { ...this.job, ...change };
    this.events.publish('jobs', this.job, this.required);
  }
}

/** The jobs in progress, and the latest that have ended. */
export class Jobs {
  isStopped = false;
  readonly #runs = new Map<number, JobRun>();
  /** The handlers that have yet to return, with their methods. A cancelled job's may still be cleaning up. */
  readonly #handlers = new Map<Promise<unknown>, string>();
  #lastId = 0;

  constructor(
    private readonly events: Events,
    private readonly limits: Limits,
    private readonly scrub: (text: string) => string,
  ) {}

  get active(): number {
    return [...this.#runs.values()].filter((run) => run.live).length;
  }

  accept(task: Task, abandon: Abandon): JobRun {
    const ended = [...this.#runs.values()].filter((run) => !run.live);
    for (const run of ended.slice(0, Math.max(0, ended.length + 1 - this.limits.maxHistory)))
      this.#runs.delete(run.job.id);
    const run = new JobRun(++this.#lastId, task, abandon, this.events, this.scrub);
    this.#runs.set(run.job.id, run);
    return run;
  }

  /** Cancels every job, and takes no more. */
  stop(): void {
    this.isStopped = true;
    for (const run of this.#runs.values()) cancel(run, 'because the server is stopping');
  }

  /** @param handler must not reject */
  track(method: string, handler: Promise<unknown>): void {
    this.#handlers.set(handler, method);
    void handler.then(() => this.#handlers.delete(handler));
  }

  /** Resolves once every job's handler has returned, or the grace time is over. */
  async cleanedUp(log: Logger): Promise<void> {
    await within(this.limits.closeGraceMs, undefined, () => Promise.all(this.#handlers.keys())).catch(() => {
      const methods = [...new Set(this.#handlers.values())];
      log.warn(
        { methods },
        `Closing goes on, though a cancelled job ran past ${nameLimit(this.limits, 'closeGraceMs')}`,
      );
    });
  }

  register(registry: Registry): void {
    registry.addProtocol(
      'rpc.jobs',
      { description: 'List the jobs in progress and the latest that have ended, newest first', need: 'any' },
      (_params, { session }) => ({
        jobs: this.#visibleTo(session).map(({ job }) => ({ ...job, operation: this.scrub(job.operation) })),
      }),
    );
    registry.addProtocol(
      'rpc.cancel',
      {
        description: 'Cancel a job, named by its own id or by the id of the request on this connection that started it',
        params: {
          type: 'object',
          additionalProperties: false,
          minProperties: 1,
          maxProperties: 1,
          properties: { job: { type: 'integer' }, id: { type: 'string' } },
        },
        need: 'any',
        isAudited: true,
      },
      ({ job, id }, { session }) => {
        const run = this.#visibleTo(session).find(({ job: { id: jobId }, live }) =>
          id === undefined ? jobId === job : live?.task.session === session && live.task.call.id === id,
        );
        const name = id === undefined ? `Job ${job}` : 'That request';
        if (!run?.live) throw new ExecutionError(ProblemCode.NoSuchJob, `${name} is not a job in progress.`);
        if (!isStarter(session, run) && !session.may('rpc.cancel', 'write')) {
          throw new ExecutionError(ProblemCode.NoSuchJob, `${name} is another user's, and you have no write access.`);
        }
        cancel(run, `by ${session.who.name}`);
      },
    );
  }

  /** A job shows to whoever may call its method. */
  #visibleTo(session: Session): JobRun[] {
    return [...this.#runs.values()].filter(({ required }) => session.may(required.name, required.access)).reverse();
  }
}

function isStarter(session: Session, { live, job }: JobRun): boolean {
  const isKnown = session.login !== undefined || session.caller.peer !== undefined;
  return (
    live?.task.session === session || (isKnown && job.who.name === session.who.name && job.who.uid === session.who.uid)
  );
}

function cancel({ live, job }: JobRun, why: string): void {
  live?.abandon({ code: ProblemCode.Cancelled, message: `Job ${job.id} (${job.method}) was cancelled ${why}.` });
}
