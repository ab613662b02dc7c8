import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cleanups } from '../core/cleanups.js';
import type { StatusProblem } from '../problems/problems.js';
import { InUseError } from '../system/lock.js';
import { isListening } from '../system/process-sockets.js';
import type { Address, ListenerSpec } from '../transport/listener-spec.js';
import { Followers } from './followers.js';
import { Leader } from './leader.js';
import { LeaderHandle } from './leader-handle.js';
import { LeaderRouter } from './leader-router.js';
import { LinkClosedError, SilentError } from './link.js';
import { choosePrivateSocket } from './private-sockets.js';
import type { ProcessContext } from './process-context.js';
import { LEADERLESS_MS, RETRY_MS } from './protocol.js';
import { ServiceMetrics } from './service-metrics.js';

const FAILED_RETRY_MS = 1000;

/** A process that is closing still follows, and ends a takeover that it has begun, but begins none. */
type Phase = 'starting' | 'running' | 'closing' | 'stopped';

/** Leads the service if it gets the locks, and otherwise follows whichever process has them, until that ends. */
export class Election {
  readonly #metrics: ServiceMetrics;
  /** Undoes all that this process set up in order to lead. */
  readonly #leaderCleanups = new Cleanups();
  #phase: Phase = 'stopped';
  /** Whichever process leads: this one, another, or none while they elect one. */
  #leading: Leader | LeaderHandle | undefined;
  #following: Promise<void> | undefined;
  #takeover: Promise<unknown> | undefined;
  #stopper = new AbortController();

  constructor(private readonly context: ProcessContext) {
    const { commits, records, metrics, processes } = context.ports;
    this.#metrics = new ServiceMetrics(metrics, processes);
    commits.join(new Followers(records, () => this.#leader));
  }

  get problems(): StatusProblem[] {
    return this.#leader?.problems ?? [];
  }

  /** Resolves once this process leads, or has caught up with the one that does. */
  async start(cleanups: Cleanups): Promise<Address[]> {
    const { processes } = this.context.ports;
    await choosePrivateSocket(this.context, cleanups);
    this.#stopper = new AbortController();
    this.#phase = 'starting';
    processes.peers = new LeaderRouter(
      () => this.#leading,
      () => this.#phase === 'stopped',
    );
    cleanups.push(() => this.#stop());
    const addresses = await this.#firstRole();
    this.#phase = 'running';
    await this.#listenPrivately(cleanups);
    if (!this.#leader) this.#following = this.#follow();
    this.#metrics.start();
    cleanups.push(() => this.#metrics.stop());
    // Closing stops every listener at once, and none may be starting then.
    cleanups.push(() => this.#stopTakingOver());
    return addresses;
  }

  sendStatus(): void {
    this.#handle?.sendStatus();
  }

  /** A process in another container may have our pid, and may have bound the path since we chose it. */
  async #listenPrivately(cleanups: Cleanups): Promise<void> {
    const { processes, server } = this.context.ports;
    const socket = processes.socket as string;
    const endpoint = { ...this.context.endpoint, path: socket, lock: undefined, isPrivate: true };
    try {
      await server.open([{ ...(server.specs[0] as ListenerSpec), endpoint }], cleanups);
    } catch (error) {
      if (!fs.existsSync(socket) || !(await isListening(socket))) throw error;
      await choosePrivateSocket(this.context, cleanups);
      await this.#joinAgain();
      await this.#listenPrivately(cleanups);
    }
  }

  /** A leader that is stuck gets the request when it wakes, and one that has ended is followed by another. */
  async #joinAgain(): Promise<void> {
    await this.#handle?.join().catch((error) => {
      if (!(error instanceof SilentError || error instanceof LinkClosedError)) throw error;
    });
  }

  async #firstRole(): Promise<Address[]> {
    let deadline = performance.now() + LEADERLESS_MS;
    for (; ; await sleep(RETRY_MS)) {
      try {
        return await this.#lead();
      } catch (error) {
        if (!(error instanceof InUseError)) throw error;
        this.#leading = await LeaderHandle.connect(this.context);
        if (!this.#handle && performance.now() > deadline) throw error;
      }
      if (!this.#handle) continue;
      const addresses = await this.#joinAtStart(this.#handle);
      if (addresses) return addresses;
      deadline = performance.now() + LEADERLESS_MS;
    }
  }

  /** Gives nothing if the leader ends meanwhile. */
  async #joinAtStart(handle: LeaderHandle): Promise<Address[] | undefined> {
    const { commits, log } = this.context.ports;
    commits.standBy();
    try {
      const addresses = await handle.join({ recordsFile: commits.recordsFile });
      commits.skipStartUp();
      return addresses;
    } catch (error) {
      if (error instanceof LinkClosedError) return undefined;
      if (!(error instanceof SilentError)) throw error;
      commits.skipStartUp();
      log.warn({}, 'The leader is not responding. This process starts on the stored values, and will catch up.');
      return [{ dialect: 'traffic-server', socket: this.context.endpoint.path }];
    }
  }

  async #follow(): Promise<void> {
    const { commits, log } = this.context.ports;
    while (!this.#leader) {
      await this.#handle?.closed;
      this.#leading = undefined;
      if (this.#phase === 'stopped') return;
      try {
        await this.#leadOrJoin();
        if (this.#leader) log.info({}, 'The leader has ended, and this process has taken over');
      } catch (error) {
        log.error({ err: error }, 'Could not take over or join the leader, and will try again');
        await this.#handle?.close();
        commits.standBy();
        await this.#pause(FAILED_RETRY_MS);
      }
    }
  }

  async #leadOrJoin(): Promise<void> {
    try {
      this.#takeover = this.#phase === 'running' ? this.#lead() : undefined;
      if (await this.#takeover) return;
    } catch (error) {
      if (!(error instanceof InUseError)) throw error;
    }
    this.#leading = await LeaderHandle.connect(this.context);
    if (this.#phase === 'stopped') return this.#handle?.close();
    if (!this.#handle) return this.#pause(RETRY_MS);
    await this.#joinAgain();
  }

  async #lead(): Promise<Address[]> {
    const { ports } = this.context;
    const { store, commits, log } = ports;
    const leaderCleanups = this.#leaderCleanups;
    try {
      await ports.server.lock(leaderCleanups);
      leaderCleanups.push(() => store.close());
      const hasChanged = await store.takeOver();
      await store.open();
      const leader = new Leader(this.context);
      this.#leading = leader;
      leaderCleanups.push(() => leader.close());
      const wasRunning = (await leader.open()) || this.#phase !== 'starting';
      leaderCleanups.push(() => commits.stop());
      if (wasRunning || hasChanged) {
        await commits.inMemory.catchUp(wasRunning || commits.drain.storedTarget.drain.keep);
        commits.files.useStoredTemplates();
      }
      await leader.admitRunning();
      await commits.start(!wasRunning);
      leaderCleanups.push(() => leader.stopServing());
      const addresses = await ports.server.serve(leaderCleanups);
      leader.serve(addresses);
      ports.statusChanged();
      return addresses;
    } catch (error) {
      await leaderCleanups.run(log);
      this.#leading = undefined;
      throw error;
    }
  }

  get #leader(): Leader | undefined {
    return this.#leading instanceof Leader ? this.#leading : undefined;
  }

  get #handle(): LeaderHandle | undefined {
    return this.#leading instanceof LeaderHandle ? this.#leading : undefined;
  }

  /** The private socket keeps the process alive, unless the plane has `unref`. */
  async #pause(ms: number): Promise<void> {
    await sleep(ms, undefined, { ref: false, signal: this.#stopper.signal }).catch(() => {});
  }

  async #stopTakingOver(): Promise<void> {
    this.#phase = 'closing';
    await this.#takeover?.catch(() => {});
  }

  async #stop(): Promise<void> {
    const { commits, processes, log } = this.context.ports;
    this.#phase = 'stopped';
    this.#stopper.abort();
    await this.#handle?.close();
    await this.#following;
    await this.#leaderCleanups.run(log);
    await commits.stop();
    this.#leading = processes.peers = undefined;
  }
}
