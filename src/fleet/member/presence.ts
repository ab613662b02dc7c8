import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../support/logger.js';
import { messageOf } from '../../support/thrown.js';
import { within } from '../../support/time.js';
import { WatchCache } from '../etcd/watch-cache.js';
import { decode, encode, type MemberReport } from '../formats.js';
import type { FleetSettings } from '../settings.js';
import type { FleetStore } from '../store.js';
import type { FleetState } from './context.js';

const FIRST_RETRY_MS = 200;
const SLOWEST_RETRY_MS = 5000;
/** etcd makes any shorter lease this long. */
const SHORTEST_LEASE_SECONDS = 2;
/** A renewal that fails leaves time for another. */
const RENEWALS_A_LEASE = 2.5;
/** How often it reads although etcd's revision has not moved. */
const RENEWALS_A_READ = 10;
const LEAVE_MS = 1000;

class NameTakenError extends Error {}

interface Claim {
  value: string;
  lease: string;
  revision: number;
}

/**
 * A member's presence in etcd: it claims the name, follows the fleet's state and reports, and starts over after an
 * error.
 */
export class MemberPresence {
  readonly state: WatchCache;
  /** Set while the name is ours, as far as we know. */
  claim: Claim | undefined;
  /** Why the member is not present, if it is not. */
  problem: string | undefined;
  readonly #stop = new AbortController();
  #attempt = new AbortController();
  #running: Promise<void> | undefined;
  #lease: string | undefined;
  /** Only the first claim may replace that of an earlier run, so that two copies of one machine cannot take turns. */
  #mayReplace = true;
  #report: Omit<MemberReport, 'time'> | undefined;
  #reported: string | undefined;
  #isReporting = false;

  constructor(
    private readonly store: FleetStore,
    private readonly settings: FleetSettings & { machine: string },
    private readonly log: Logger,
    /** Called when the state, the claim or the problem may have changed. */
    private readonly onChange: () => void,
  ) {
    this.state = new WatchCache(store.etcd, store.keys.state, onChange);
  }

  start(): void {
    this.#running = this.#run();
  }

  /** Gives up the name, if etcd can be reached soon. */
  async stop(): Promise<void> {
    const { etcd } = this.store;
    const lease = this.#lease;
    this.#stop.abort();
    this.#attempt.abort();
    if (lease) await within(LEAVE_MS, undefined, () => etcd.revoke(lease)).catch(() => {});
    etcd.close();
    await this.#running;
    this.claim = undefined;
  }

  /** @throws UnreadableError */
  decodedState(): FleetState {
    const { keys } = this.store;
    const [current, push] = [keys.current, keys.push].map((key) => this.state.entries.get(key));
    return { current: current && decode('current', current), push: push && decode('push', push) };
  }

  /** Has the report written, unless etcd has it already. Only the latest is ever sent. */
  report(report: Omit<MemberReport, 'time'>): void {
    this.#report = report;
    void this.#sendReports();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    for (let delayMs = FIRST_RETRY_MS; !signal.aborted; delayMs = Math.min(2 * delayMs, this.#slowestRetryMs)) {
      const attempt = new AbortController();
      this.#attempt = attempt;
      try {
        await this.#claimName(attempt.signal);
        await this.state.read();
        attempt.signal.throwIfAborted();
        this.#setProblem(undefined);
        delayMs = FIRST_RETRY_MS;
        // Whatever ends these is reported only if the next attempt fails too.
        await Promise.race([this.state.watch(attempt.signal), this.#renew(attempt.signal)]).catch(() => {});
      } catch (error) {
        const lead = error instanceof NameTakenError ? '' : `The fleet ${this.settings.name} is out of reach. `;
        if (!signal.aborted) this.#setProblem(lead + messageOf(error));
      }
      attempt.abort();
      await sleep(delayMs * Math.random(), undefined, { signal, ref: false }).catch(() => {});
    }
  }

  get #leaseSeconds(): number {
    return Math.max(SHORTEST_LEASE_SECONDS, Math.ceil(this.settings.revertAfterMs / 1000));
  }

  get #slowestRetryMs(): number {
    return Math.min(SLOWEST_RETRY_MS, this.settings.revertAfterMs / 2);
  }

  get #claimKey(): string {
    return this.store.keys.claims + this.settings.member;
  }

  async #claimName(signal: AbortSignal): Promise<void> {
    const { etcd } = this.store;
    const { member, machine } = this.settings;
    const key = this.#claimKey;
    const isAlive = this.#lease && (await etcd.renew(this.#lease)).isAlive;
    const lease = (isAlive && this.#lease) || (await etcd.grant(this.#leaseSeconds));
    this.#lease = lease;
    let found = await this.store.entry(key);
    while (found?.lease !== lease) {
      this.claim = undefined;
      signal.throwIfAborted();
      const holder = found && decode('claim', found).machine;
      if (holder !== undefined && !(this.#mayReplace && holder === machine)) {
        const advice =
          'Give each member a name of its own. If that one has ended, its name is free once its lease has.';
        throw new NameTakenError(
          `The member name ${member} is taken, by ${holder}, so this one takes no part. ${advice}`,
        );
      }
      const value = encode('claim', { machine, instance: randomUUID() });
      await etcd.transact([{ key, value: found?.value }], [{ put: key, value, lease }]);
      found = await this.store.entry(key);
    }
    this.#mayReplace = false;
    this.claim = { value: found.value, lease, revision: found.revision };
    // A restored etcd may hold an earlier report.
    this.#reported = undefined;
  }

  /** Ends once the lease or the name is lost. */
  async #renew(signal: AbortSignal): Promise<void> {
    const { etcd } = this.store;
    const { lease } = this.claim as Claim;
    let readAt = this.state.revision;
    for (let count = 1; ; count++) {
      const jitter = 1 - Math.random() / 10;
      await sleep((jitter * this.#leaseSeconds * 1000) / RENEWALS_A_LEASE, undefined, { signal, ref: false });
      const { isAlive, revision } = await etcd.renew(lease);
      if (!isAlive) return;
      // If nothing in etcd has changed, the watch has missed nothing.
      if (revision === readAt && count % RENEWALS_A_READ !== 0) continue;
      if ((await this.state.read()) || (await this.store.entry(this.#claimKey))?.lease !== lease) return;
      readAt = revision;
    }
  }

  async #sendReports(): Promise<void> {
    if (this.#isReporting) return;
    this.#isReporting = true;
    const attempt = this.#attempt;
    try {
      while (this.#report && this.claim && !attempt.signal.aborted) {
        const text = JSON.stringify(this.#report);
        if (text === this.#reported) break;
        const value = encode('report', { ...this.#report, time: Date.now() });
        const put = { put: this.store.keys.reports + this.settings.member, value };
        const { succeeded } = await this.store.etcd.transact([{ key: this.#claimKey, value: this.claim.value }], [put]);
        if (succeeded) this.#reported = text;
        else attempt.abort();
      }
    } catch {
      this.#reported = undefined;
      attempt.abort();
    }
    this.#isReporting = false;
    if (attempt !== this.#attempt) await this.#sendReports();
  }

  #setProblem(problem: string | undefined): void {
    const former = this.problem;
    this.problem = problem;
    if (problem && !former) this.log.warn({}, problem);
    if (former && !problem) this.log.info({}, `The fleet ${this.settings.name} is within reach again`);
    this.onChange();
  }
}
