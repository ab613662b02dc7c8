// member/ runs on every member: it stays present in etcd, and follows the fleet's versions and pushes.
import type { StatusProblem } from '../../problems/problems.js';
import { isSame } from '../../support/values.js';
import { EtcdError } from '../etcd/errors.js';
import { type DocumentRef, type MemberReport, UnreadableError } from '../formats.js';
import { listed } from '../name-lists.js';
import { machineOf } from '../settings.js';
import { CatchUp } from './catch-up.js';
import type { MemberContext } from './context.js';
import { MemberPresence } from './presence.js';
import { PushTrial } from './push-trial.js';

/** How often a member that is on trial checks its health, and one that could not read a document tries again. */
const CHECK_MS = 1000;
const UNREADABLE_RETRY_MS = 30_000;
/** How often any other member checks its health. */
const IDLE_CHECK_MS = 5000;

/**
 * Reconciles this machine with the fleet's state whenever either changes, one pass at a time, and reports the result.
 */
export class Member {
  readonly presence: MemberPresence;
  readonly #catchUp: CatchUp;
  readonly #trial: PushTrial;
  /** Why the member does not have the current version, if it should. */
  #error: string | undefined;
  #problems: StatusProblem[] = [];
  #health: { isHealthy: boolean; dueAt: number } | undefined;
  #working: Promise<void> | undefined;
  #isDue = false;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly context: MemberContext) {
    const { store, settings, ports } = context;
    this.presence = new MemberPresence(store, { ...settings, machine: machineOf(ports.stateDir) }, ports.log, () => {
      this.#trial.extendOnHeartbeat();
      this.reconcile();
    });
    this.#catchUp = new CatchUp(context, this.presence);
    this.#trial = new PushTrial(context, this.presence);
  }

  get problems(): StatusProblem[] {
    const subject = `fleet ${this.context.settings.name}`;
    const problems: StatusProblem[] = [];
    if (this.presence.problem) problems.push({ kind: 'fleet_unreachable', subject, message: this.presence.problem });
    if (this.#error) problems.push({ kind: 'source_refused', subject, message: this.#error, quotesFile: true });
    return problems;
  }

  /** Starts a pass, or asks for another after the one that is running. */
  reconcile(): void {
    this.#isDue = true;
    this.#showProblems();
    this.#working ??= this.#work().finally(() => {
      this.#working = undefined;
      if (this.#isDue && !this.#isStopped) this.reconcile();
    });
  }

  /** A managed program keeps running without us, so a trial is reverted now and not at the next start. */
  async stop(): Promise<void> {
    const { local } = this.context;
    this.#isStopped = true;
    await this.presence.stop();
    await this.#working;
    this.#trial.stop();
    clearTimeout(this.#timer);
    if (local.trial) await local.revert(local.trial);
  }

  async #work(): Promise<void> {
    const { settings, local } = this.context;
    const checkMs = Math.min(CHECK_MS, settings.revertAfterMs / 4);
    this.#isDue = false;
    if (this.#isStopped || this.presence.state.revision === 0) return;
    let nextMs: number;
    try {
      const state = this.presence.decodedState();
      await this.#trial.follow(state);
      await this.#catchUp.run(state.current);
      await this.#trial.takePart(state.push);
      const { refusedVersion } = this.#catchUp;
      this.#error = refusedVersion && `This member does not have the fleet's current version. ${refusedVersion.error}`;
      const dueAt = await this.#checkHealth();
      this.#report(await this.#syncState(state.current));
      nextMs = Math.max(checkMs, Math.min(dueAt, refusedVersion?.retryAt ?? Infinity) - performance.now());
    } catch (error) {
      const isUnreadable = error instanceof UnreadableError;
      if (isUnreadable) this.#error = `This member cannot follow the fleet. ${error.message}`;
      else if (!(error instanceof EtcdError))
        this.context.ports.log.error({ err: error }, 'Could not follow the fleet');
      if (isUnreadable) this.#report({ state: 'refused', error: error.message });
      nextMs = isUnreadable ? UNREADABLE_RETRY_MS : checkMs;
    }
    if (local.trial) nextMs = checkMs;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.reconcile(), nextMs).unref();
    this.#showProblems();
  }

  /**
   * Gives the time of the next check. It is part of a pass, since a check that began before a commit would answer for
   * one that is asked for after it.
   */
  async #checkHealth(): Promise<number> {
    const { ports, settings } = this.context;
    if (this.#health && performance.now() < this.#health.dueAt) return this.#health.dueAt;
    const { isHealthy } = await ports.health.run({ liveness: true });
    this.#health = { isHealthy, dueAt: performance.now() + Math.min(IDLE_CHECK_MS, settings.revertAfterMs / 4) };
    return this.#health.dueAt;
  }

  async #syncState(current: DocumentRef | undefined): Promise<Pick<MemberReport, 'state' | 'error'>> {
    const { local, store, ports } = this.context;
    const { version, id } = local.confirmed;
    const { refusedVersion } = this.#catchUp;
    if (local.trial || local.isBaking) return { state: 'trying' };
    if (refusedVersion) return { state: 'refused', error: refusedVersion.error };
    if (current && version < current.version) return { state: 'trying' };
    if (version > (current?.version ?? 0) || (version === current?.version && id !== current.id))
      return { state: 'ahead' };
    const drift = current && version === current.version ? local.driftFrom(await store.cachedDocument(current)) : '';
    if (drift) return { state: 'drifted', error: drift };
    const faults = ports.problems.latest.filter(({ kind }) => kind === 'drift' || kind === 'apply_failed');
    const subjects = [...new Set(faults.map(({ subject }) => subject))];
    return faults.length > 0
      ? { state: 'drifted', error: `Not as configured: ${listed(subjects)}.` }
      : { state: 'in_sync' };
  }

  #report(syncState: Pick<MemberReport, 'state' | 'error'>): void {
    const { local, settings, ports } = this.context;
    const { progress } = this.#trial;
    this.#showProblems();
    const kinds = new Set(ports.problems.latest.map(({ kind }) => kind));
    this.presence.report({
      ...syncState,
      version: local.confirmed.version,
      revert_after_ms: settings.revertAfterMs,
      problems: [...kinds].sort(),
      healthy: this.#health?.isHealthy,
      part: progress && { ...progress },
    });
  }

  #showProblems(): void {
    const { problems } = this;
    if (isSame(problems, this.#problems)) return;
    this.#problems = problems;
    this.context.ports.statusChanged();
  }
}
