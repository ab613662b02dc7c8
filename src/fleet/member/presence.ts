import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../support/logger.js';
import { messageOf } from '../../support/thrown.js';
import { within } from '../../support/time.js';
import { EtcdError } from '../etcd/errors.js';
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
const POLL_MS = 20;
/** After this many in a row, each on an etcd that could be read, the member gives up its name. */
const MOST_FAILED_REPORTS = 3;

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
  /**
   * Only a lease's first claim may replace one of this machine's, which an earlier run or a restored etcd has left.
   * So two copies of one machine cannot take turns.
   */
  #mayReplace = true;
  #isNameTaken = false;
  #failedReports = 0;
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
    this.#stop.abort();
    this.#attempt.abort();
    await this.#leave();
    this.store.etcd.close();
    await this.#running;
    this.claim = undefined;
  }

  /** Waits until etcd has this member's claim, but for no longer than two retries take. It never rejects. */
  async waitForClaim(signal?: AbortSignal): Promise<void> {
    const end = performance.now() + 2 * this.#slowestRetryMs;
    const [former, attempt] = [this.claim, this.#attempt];
    if (former && !this.problem) {
      if ((await this.store.entry(this.#claimKey).catch(() => {}))?.lease === former.lease) return;
      // Otherwise only the next renewal would find that the lease has ended.
      attempt.abort();
    }
    const isOver = (): boolean => this.#isNameTaken || this.#stop.signal.aborted || performance.now() > end;
    while ((!this.claim || this.claim === former) && !isOver() && !signal?.aborted) await sleep(POLL_MS);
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
        if (this.#failedReports < MOST_FAILED_REPORTS) this.#setProblem(undefined);
        // Whatever ends these is reported only if the next attempt fails too.
        await Promise.race([this.state.watch(attempt.signal), this.#renew(attempt.signal)]).catch(() => {});
        const { reason } = attempt.signal;
        if (reason instanceof EtcdError && ++this.#failedReports >= MOST_FAILED_REPORTS) {
          // It then shows as away, and its last report cannot pass for a current one.
          await this.#leave();
          this.#setProblem(`This member cannot report to the fleet ${this.settings.name}. ${reason.message}`);
        } else delayMs = FIRST_RETRY_MS;
      } catch (error) {
        this.#isNameTaken = error instanceof NameTakenError;
        const lead = this.#isNameTaken ? '' : `The fleet ${this.settings.name} is out of reach. `;
        if (!signal.aborted) this.#setProblem(lead + messageOf(error));
      }
      attempt.abort();
      await sleep(delayMs * Math.random(), undefined, { signal, ref: false }).catch(() => {});
    }
  }

  async #leave(): Promise<void> {
    const lease = this.#lease;
    this.#lease = this.claim = undefined;
    if (lease) await within(LEAVE_MS, undefined, () => this.store.etcd.revoke(lease)).catch(() => {});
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
    this.#mayReplace ||= !isAlive;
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
    this.#mayReplace = this.#isNameTaken = false;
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
        if (this.#failedReports >= MOST_FAILED_REPORTS) this.#setProblem(undefined);
        this.#failedReports = 0;
      }
    } catch (error) {
      this.#reported = undefined;
      attempt.abort(error);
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
