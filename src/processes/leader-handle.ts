import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import type { Origin } from '../config/commit/pipeline.js';
import type { Proposal } from '../config/in-memory.js';
import type { ProcessAnswer } from '../core/processes.js';
import { awaitingRestartIn, sentencesOf } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { Writes } from '../state/store.js';
import { isSame } from '../support/values.js';
import { isTrustedUser } from '../system/folders.js';
import { leaderSocketOf } from '../system/process-sockets.js';
import type { Address } from '../transport/listener-spec.js';
import { FollowerCommit } from './follower-commit.js';
import { LinkClosedError, type LinkMethods, ProcessLink, SilentError } from './link.js';
import { type ProcessContext, stateFolderOf } from './process-context.js';
import { type FollowerStatus, type Join, NotStartedError, type OperationCall, PROTOCOL_VERSION } from './protocol.js';

/** How often a follower looks for records that were declared late. */
const LATE_RECORDS_MS = 1000;

/** A follower's end of its link to one leader. */
export class LeaderHandle {
  readonly closed: Promise<void>;
  readonly #link: ProcessLink;
  readonly #calls = new Set<Promise<unknown>>();
  #pid: number | undefined;
  #commit: FollowerCommit | undefined;
  #declared = 0;
  #status: FollowerStatus = { problems: [], restartRequired: [], details: [] };

  /** Gives nothing if no leader listens. */
  static async connect(context: ProcessContext): Promise<LeaderHandle | undefined> {
    const path = leaderSocketOf(context.endpoint.path);
    const owner = fs.lstatSync(path, { throwIfNoEntry: false })?.uid;
    if (owner === undefined) return undefined;
    if (!isTrustedUser(owner))
      throw new Error(`${path} belongs to another user. A service's processes must share one.`);
    const socket = net.connect(path);
    return once(socket, 'connect').then(
      () => new LeaderHandle(socket, context),
      () => undefined,
    );
  }

  private constructor(
    socket: net.Socket,
    private readonly context: ProcessContext,
  ) {
    this.#link = new ProcessLink(socket, this.#methods());
    const timer = setInterval(() => this.#rejoinIfMoreDeclared(), LATE_RECORDS_MS).unref();
    this.closed = this.#link.closed.then(() => {
      clearInterval(timer);
      this.#commit?.abandon();
    });
  }

  /** Resolves once this process has caught up. To one that is starting, it gives where the leader listens. */
  join(start?: Join['start']): Promise<Address[] | undefined> {
    const { processes, limits } = this.context.ports;
    const join: Join = {
      protocol: PROTOCOL_VERSION,
      pid: process.pid,
      socket: processes.socket as string,
      stateFolder: stateFolderOf(this.context),
      declared: this.#declarations(),
      start,
    };
    return this.#link.request('join', join, limits.unresponsiveMs);
  }

  /** Tells the leader what its status should show of this process, if that has changed. */
  sendStatus(): void {
    const own = this.context.ports.commits.ownProblems;
    const details = own.filter(({ kind }) => kind !== 'restart_required');
    const status = { problems: sentencesOf(own), restartRequired: awaitingRestartIn(own), details };
    if (isSame(status, this.#status)) return;
    this.#status = status;
    this.#link.notify('status', status);
  }

  async askAll(name: string, args: unknown[]): Promise<ProcessAnswer<unknown>[]> {
    this.#refuseUnlessGreeted();
    try {
      return await this.#link.request('askAll', { name, args }, this.context.ports.limits.unresponsiveMs);
    } catch (error) {
      throw this.#explain(error, '');
    }
  }

  tellOthers(name: string, args: unknown[]): void {
    this.#link.notify('run', { name, args });
  }

  async callLeader(name: string, args: unknown[], { who, signal }: Origin): Promise<unknown> {
    this.#refuseUnlessGreeted();
    const { unresponsiveMs } = this.context.ports.limits;
    const operation: OperationCall = { name, args, who };
    const call = this.#link.request<{ value: unknown } | undefined>('call', operation, unresponsiveMs, signal);
    this.#calls.add(call);
    const done = await call
      .finally(() => this.#calls.delete(call))
      .catch((error) => {
        throw this.#explain(error, ' The change may or may not have been made: look before you try again.');
      });
    if (done) return done.value;
    await this.closed;
    throw new NotStartedError();
  }

  /** Lets the calls in progress finish. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#calls);
    this.#link.notify('leave');
    void this.#link.close();
    return this.closed;
  }

  /**
   * The kernel may still accept a connection for a leader that is dying, and only its greeting shows that it is not.
   */
  #refuseUnlessGreeted(): void {
    if (!this.#link.isOpen || this.#pid === undefined) throw new NotStartedError();
  }

  #methods(): LinkMethods {
    const { ports } = this.context;
    return {
      leader: (pid: number) => {
        this.#pid = pid;
      },
      write: (writes: Writes) => ports.store.apply(writes),
      prepare: (proposal: Proposal) => {
        this.#commit = new FollowerCommit();
        return this.#commit.prepare(ports.commits.inMemory, proposal);
      },
      install: () => this.#commit?.runThrough('install'),
      apply: () => this.#commit?.runThrough('apply'),
      undo: () => this.#commit?.undo(),
      publish: async () => {
        await this.#commit?.finish();
        ports.statusChanged();
        return ports.commits.version;
      },
      catchUp: async (snapshot: Writes[]) => {
        ports.store.replace(snapshot);
        await ports.commits.inMemory.catchUp();
        ports.statusChanged();
      },
      rejoin: () => {
        this.#commit?.abandon();
        return this.join();
      },
      run: ({ name, args }: OperationCall) => ports.processes.run(name, args),
      answer: ({ name, args }: OperationCall) => ports.processes.answer(name, args),
    };
  }

  #declarations(): Join['declared'] {
    const { entries } = this.context.ports.records;
    this.#declared = entries.size;
    return Array.from(entries.values(), ({ definition }) => {
      const { name, type, access, default: fallback, renamedFrom, items } = definition;
      return { name, type, access, default: fallback, renamedFrom, items };
    });
  }

  #rejoinIfMoreDeclared(): void {
    if (this.context.ports.records.entries.size > this.#declared) this.join().catch(() => {});
  }

  #explain(error: unknown, warning: string): unknown {
    const leader = `The leader, process ${this.#pid},`;
    if (error instanceof LinkClosedError)
      return new ExecutionError(ProblemCode.NotResponding, `${leader} ended before it answered.${warning}`);
    if (!(error instanceof SilentError)) return error;
    const advice = '"sockctl server backtrace" shows where it is.';
    return new ExecutionError(ProblemCode.NotResponding, `${leader} is not responding.${warning} ${advice}`);
  }
}
