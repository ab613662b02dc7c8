import net from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Origin } from '../config/commit/pipeline.js';
import type { Peers, ProcessAnswer } from '../core/processes.js';
import { awaitsRestart, notResponding, type StatusProblem } from '../problems/problems.js';
import { deferred } from '../support/deferred.js';
import { messageOf } from '../support/thrown.js';
import { isSame } from '../support/values.js';
import { leaderSocketOf } from '../system/process-sockets.js';
import { BoundSocket } from '../transport/bound-socket.js';
import type { Address } from '../transport/listener-spec.js';
import { FollowerHandle } from './follower-handle.js';
import { behindNote } from './followers.js';
import type { LinkMethods } from './link.js';
import { MissingProcesses } from './missing-processes.js';
import { sweepPrivateSockets } from './private-sockets.js';
import { type ProcessContext, stateFolderOf } from './process-context.js';
import {
  type FollowerStatus,
  type Join,
  NotStartedError,
  type OperationCall,
  PROTOCOL_VERSION,
  silenceTimeoutOf,
} from './protocol.js';

/** How long a new leader waits for the other processes before it serves. Only a stuck one takes this long. */
const JOIN_TIMEOUT_MS = 300;

/** The process that holds the locks: it admits followers, keeps their stores current and does their writes. */
export class Leader implements Peers {
  readonly role = 'leader';
  readonly #links = new Set<FollowerHandle>();
  readonly #missing = new MissingProcesses(() => this.context.ports.statusChanged());
  readonly #calls = new Set<Promise<unknown>>();
  readonly #socket: BoundSocket;
  /** Resolved in this order: once followers can catch up, once those that were running have, and once it listens. */
  readonly #hasState = deferred();
  readonly #acceptsChanges = deferred();
  readonly #isServing = deferred<Address[]>();
  #isStopping = false;

  constructor(private readonly context: ProcessContext) {
    const { endpoint, ports } = context;
    const own = { ...endpoint, path: leaderSocketOf(endpoint.path), mode: 0o600, gid: undefined, lock: undefined };
    this.#socket = new BoundSocket(own, () => net.createServer((socket) => this.#accept(socket)).unref(), ports.log);
  }

  get followers(): FollowerHandle[] {
    return [...this.#links].filter(({ pid }) => pid !== 0);
  }

  /** The pids of the processes that take no part in changes for now. */
  get behind(): number[] {
    return [...this.followers.filter(({ state }) => state === 'behind'), ...this.#missing.list].map(({ pid }) => pid);
  }

  get problems(): StatusProblem[] {
    const behind = this.behind.map(
      (pid): StatusProblem => ({ kind: 'process_behind', subject: `process ${pid}`, message: behindNote(pid) }),
    );
    const { isLeftToPrograms } = this.context.ports.records;
    const theirs = this.followers.flatMap(problemsIn);
    return [
      ...behind,
      ...theirs.filter(({ kind, subject }) => kind !== 'restart_required' || !isLeftToPrograms(subject)),
    ];
  }

  /** Opens the socket that followers connect to. Tells whether any other process is running. */
  async open(): Promise<boolean> {
    const { endpoint, ports } = this.context;
    await this.#socket.open();
    ports.store.onWrite = (writes) => {
      for (const follower of this.#links) if (follower.hasStore) follower.link.notify('write', writes);
    };
    const isKnown = (socket: string): boolean => [ports.processes, ...this.#links].some((one) => one.socket === socket);
    await this.#missing.find(endpoint.path, isKnown);
    return this.#missing.list.length > 0 || this.followers.some(({ isStarting }) => !isStarting);
  }

  /** Queues the catching up of the processes that were running, so that it comes before any change. */
  async admitRunning(): Promise<void> {
    this.#hasState.resolve();
    await Promise.all([this.#missing.wait(JOIN_TIMEOUT_MS), nextTurn()]);
    this.#acceptsChanges.resolve();
  }

  serve(addresses: Address[]): void {
    this.#isServing.resolve(addresses);
  }

  /** Lets the writes in progress finish. A follower's later ones are turned back, and go to the next leader. */
  async stopServing(): Promise<void> {
    this.#isStopping = true;
    await Promise.allSettled(this.#calls);
  }

  async close(): Promise<void> {
    this.#isStopping = true;
    this.#acceptsChanges.resolve();
    this.#missing.stop();
    this.context.ports.store.onWrite = undefined;
    await this.#socket.stopAccepting();
    this.#socket.remove();
    await Promise.all([...this.#links].map(({ link }) => link.close()));
  }

  async askAll(name: string, args: unknown[]): Promise<ProcessAnswer<unknown>[]> {
    const { processes } = this.context.ports;
    const others = this.followers.map((follower) => follower.ask({ name, args }));
    const answers = await Promise.all([processes.answer(name, args), ...others]);
    const absent = { role: 'follower', version: 0, isResponding: false, isBehind: true } as const;
    return [...answers.flatMap((answer) => answer ?? []), ...this.#missing.list.map((one) => ({ ...one, ...absent }))];
  }

  tellOthers(name: string, args: unknown[], sender?: FollowerHandle): void {
    for (const follower of this.followers) if (follower !== sender) follower.tell({ name, args });
  }

  async callLeader(name: string, args: unknown[], origin: Origin): Promise<unknown> {
    await this.#acceptsChanges.promise;
    if (this.#isStopping) throw new NotStartedError();
    const call = Promise.resolve(this.context.ports.processes.run(name, [origin, ...args]));
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }

  #accept(socket: net.Socket): void {
    const { ports, endpoint } = this.context;
    const methods = (one: FollowerHandle): LinkMethods => this.#methodsFor(one);
    const follower = new FollowerHandle(socket, methods, silenceTimeoutOf(ports.limits), () => ports.statusChanged());
    this.#links.add(follower);
    follower.link.notify('leader', process.pid);
    void follower.link.closed.then(async () => {
      follower.state = 'gone';
      this.#links.delete(follower);
      if (this.#isStopping || follower.pid === 0) return;
      if (!follower.isLeaving) for (const tell of ports.processes.deaths.all) tell(follower.pid);
      this.#updateDeclaredElsewhere();
      ports.statusChanged();
      await sweepPrivateSockets(endpoint.path).catch(() => {});
    });
  }

  #methodsFor(follower: FollowerHandle): LinkMethods {
    const { ports } = this.context;
    return {
      join: (join: Join) => this.#admit(follower, join),
      leave: () => {
        follower.isLeaving = true;
      },
      status: (status: FollowerStatus) => {
        follower.status = status;
        ports.statusChanged();
      },
      askAll: ({ name, args }: OperationCall) => this.askAll(name, args),
      run: ({ name, args }: OperationCall) => {
        this.tellOthers(name, args, follower);
        ports.processes.run(name, args);
      },
      call: async ({ name, args, who }: OperationCall, signal) => {
        await this.#isServing.promise;
        try {
          return { value: await this.callLeader(name, args, { signal, ...(who && { who }) }) };
        } catch (error) {
          if (error instanceof NotStartedError) return undefined;
          throw error;
        }
      },
    };
  }

  async #admit(follower: FollowerHandle, join: Join): Promise<Address[] | undefined> {
    const { ports } = this.context;
    const { commits, store, log } = ports;
    const { pid, socket, declared, start } = join;
    refuseUnlessSameService(join, this.context);
    Object.assign(follower, { pid, socket, declared, isStarting: start !== undefined });
    this.#updateDeclaredElsewhere();
    const addresses = await (start ? this.#isServing.promise : this.#hasState.promise.then(() => undefined));
    if (start) {
      await commits.startFor(declared, start.recordsFile).catch((error) => {
        log.error({ pid }, `A process starts on the stored values, since its files were refused. ${messageOf(error)}`);
      });
    }
    const caughtUp = commits.exclusively(async () => {
      if (this.#isStopping) return;
      follower.hasStore = true;
      await follower.request('catchUp', store.snapshot());
      Object.assign(follower, { state: 'current', version: commits.version, isStarting: false });
    });
    this.#missing.drop(socket);
    // A follower that fell silent meanwhile has been told to join again.
    await caughtUp.catch(() => {});
    ports.statusChanged();
    return addresses;
  }

  #updateDeclaredElsewhere(): void {
    const { records } = this.context.ports;
    const differing = this.followers
      .flatMap(({ declared }) => declared)
      .filter(({ name, default: fallback }) => !isSame(records.entries.get(name)?.definition.default, fallback));
    records.elsewhere = new Map(differing.map((declaration) => [declaration.name, declaration]));
  }
}

function problemsIn({ pid, status, isSilent }: FollowerHandle): StatusProblem[] {
  // The first release sends only sentences, which may hold anything.
  const unknown = { kind: 'apply_failed', subject: `process ${pid}`, quotesFile: true } as const;
  const details = status.details ?? status.problems.map((message) => ({ ...unknown, message }));
  return [
    ...details.map((problem) => ({ ...problem, message: `Process ${pid}: ${problem.message}` })),
    ...status.restartRequired.map(awaitsRestart),
    ...(isSilent ? [notResponding(pid)] : []),
  ];
}

function refuseUnlessSameService({ protocol, stateFolder }: Join, context: ProcessContext): void {
  const leader = `The leader of ${context.endpoint.path}, process ${process.pid},`;
  if (protocol !== PROTOCOL_VERSION)
    throw new Error(`${leader} runs a release of sockctl that cannot share with this one. Restart all processes.`);
  if (stateFolder !== stateFolderOf(context))
    throw new Error(`${leader} has another stateDir, ${context.stateDir}. The processes of a service must share one.`);
}
