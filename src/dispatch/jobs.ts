import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { type Limits, nameLimit } from '../protocol/limits.js';
import {
  anything,
  choice,
  integer,
  list,
  number,
  object,
  objects,
  success,
  text,
} from '../protocol/schema/builders.js';
import { WHO } from '../protocol/schema/shapes.js';
import type { Logger } from '../support/logger.js';
import { within } from '../support/time.js';
import { protocolMethod } from './declare.js';
import type { Events } from './events.js';
import { type Abandon, JobRun } from './job-run.js';
import type { Registry } from './registry.js';
import type { Session } from './session.js';
import type { Task } from './task.js';

const JOB = object({
  id: integer,
  method: text,
  state: choice('waiting', 'running', 'done', 'failed', 'cancelled'),
  who: WHO,
  amount: number,
  operation: text,
  created: text,
  'finished?': text,
  'result?': anything,
  'error?': object({ code: integer, message: text, 'data?': objects({ code: integer, message: text }) }),
});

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

  register(registry: Registry) {
    return registry.addProtocol({
      'rpc.jobs': protocolMethod(
        {
          description: 'List the jobs in progress and the latest that have ended, newest first',
          need: 'any',
          result: object({ jobs: list(JOB) }),
        },
        (_params, { session }) => ({
          jobs: this.#visibleTo(session).map(({ job }) => ({ ...job, operation: this.scrub(job.operation) })),
        }),
      ),

      'rpc.cancel': protocolMethod(
        {
          description:
            'Cancel a job, named by its own id or by the id of the request on this connection that started it',
          params: {
            type: 'object',
            additionalProperties: false,
            minProperties: 1,
            maxProperties: 1,
            properties: { job: { type: 'integer' }, id: { type: 'string' } },
          },
          need: 'any',
          isAudited: true,
          result: success,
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
      ),
    });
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
