// member/ runs on every member: it stays present in etcd, and follows the fleet's versions and pushes.
import type { Logger } from '../../support/logger.js';
import { messageOf } from '../../support/thrown.js';
import { EtcdError } from '../etcd/errors.js';
import {
  type ActivePush,
  type DocumentRef,
  decode,
  type FleetDocument,
  type MemberProgress,
  type MemberReport,
  UnreadableError,
} from '../formats.js';
import { listed } from '../name-lists.js';
import type { FleetSettings } from '../settings.js';
import type { FleetStore } from '../store.js';
import type { LocalConfig } from './local-config.js';
import { Presence } from './presence.js';

/** How often a member that is on trial checks its health, and one that could not read a document tries again. */
const CHECK_MS = 1000;
const FIRST_RETRY_MS = 2000;
const SLOWEST_RETRY_MS = 30_000;
const LONGEST_ERROR = 1000;

export interface MemberContext {
  settings: FleetSettings & { machine: string };
  store: FleetStore;
  local: LocalConfig;
  log: Logger;
  /** Runs the health checks, and gives a sentence on each that did not pass. */
  failedChecks(): Promise<string[]>;
  /** Whether this process is making that push. */
  isPushing(id: string): boolean;
  /** Notes a change that the fleet has made here, or has failed to. */
  audit(action: string, push: { id: string }, error?: unknown): void;
  onStatusChange(): void;
}

interface FleetState {
  current: DocumentRef | undefined;
  push: ActivePush | undefined;
}

/** Brings this machine to the fleet's current version, and takes its part in each push. It acts on one thing at a time. */
export class Member {
  readonly presence: Presence;
  /** Why the member does not have the current version, if it should. */
  #error: string | undefined;
  #part: MemberProgress | undefined;
  /** A refused dry run is only reported, since the push may have gone on without this member. */
  #failedTrial: MemberProgress | undefined;
  #beat: string | undefined;
  /** The current document and that of the push, by digest. */
  readonly #documents = new Map<string, FleetDocument>();
  #refusedVersion: { id: string; error: string; delayMs: number; retryAt: number } | undefined;
  #problems: string[] = [];
  #working: Promise<void> | undefined;
  #isDue = false;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly context: MemberContext) {
    this.presence = new Presence(context.store, context.settings, context.log, () => {
      this.#extendOnHeartbeat();
      this.reconcile();
    });
  }

  get problems(): string[] {
    return [this.presence.problem, this.#error].flatMap((problem) => problem ?? []);
  }

  /** Looks at the fleet's state and its own again, once it is free to. */
  reconcile(): void {
    this.#isDue = true;
    this.#showProblems();
    this.#working ??= this.#work().finally(() => {
      this.#working = undefined;
      if (this.#isDue && !this.#isStopped) this.reconcile();
    });
  }

  /** A program runs on without us, so a push that is on trial is taken back now and not at the next start. */
  async stop(): Promise<void> {
    const { local } = this.context;
    this.#isStopped = true;
    await this.presence.stop();
    await this.#working;
    clearTimeout(this.#timer);
    if (local.trial) await local.revert(local.trial);
  }

  async #work(): Promise<void> {
    const { settings, local } = this.context;
    const checkMs = Math.min(CHECK_MS, settings.revertAfterMs / 4);
    this.#isDue = false;
    if (this.#isStopped || this.presence.state.revision === 0) return;
    let nextMs: number | undefined;
    try {
      const state = this.#state();
      await this.#followTrial(state);
      await this.#catchUp(state.current);
      await this.#takePart(state.push);
      this.#error =
        this.#refusedVersion && `This member does not have the fleet's current version. ${this.#refusedVersion.error}`;
      this.#report(await this.#syncState(state.current));
      if (this.#refusedVersion) nextMs = Math.max(checkMs, this.#refusedVersion.retryAt - performance.now());
    } catch (error) {
      const isUnreadable = error instanceof UnreadableError;
      if (isUnreadable) this.#error = `This member cannot follow the fleet. ${error.message}`;
      else if (!(error instanceof EtcdError)) this.context.log.error({ err: error }, 'Could not follow the fleet');
      if (isUnreadable) this.#report({ state: 'refused', error: error.message });
      nextMs = isUnreadable ? SLOWEST_RETRY_MS : checkMs;
    }
    if (local.trial) nextMs = checkMs;
    clearTimeout(this.#timer);
    if (nextMs !== undefined) this.#timer = setTimeout(() => this.reconcile(), nextMs).unref();
    this.#showProblems();
  }

  /** @throws UnreadableError */
  #state(): FleetState {
    const { keys } = this.context.store;
    const [current, push] = [keys.current, keys.push].map((key) => this.presence.state.entries.get(key));
    return { current: current && decode('current', current), push: push && decode('push', push) };
  }

  /** This waits for nothing else, so that a slow health check cannot make the deadline pass. */
  #extendOnHeartbeat(): void {
    const { local, settings, store } = this.context;
    const entry = this.presence.state.entries.get(store.keys.push);
    if (!entry || entry.value === this.#beat) return;
    this.#beat = entry.value;
    try {
      local.extend(decode('push', entry).id, settings.revertAfterMs);
    } catch {
      // A record that cannot be read is no news, and `#work` reports it.
    }
  }

  async #followTrial({ current, push }: FleetState): Promise<void> {
    const { local, audit } = this.context;
    const part = this.#part;
    if (!part || part.step === 'failed' || part.step === 'ended') return;
    if (current?.id === part.id) {
      await local.confirm(await this.#document(current), part.id);
      if (part.step === 'trying') audit('confirm', current);
      this.#part = undefined;
    } else if (push?.id !== part.id) {
      await local.revert(part.id);
      if (part.step === 'trying') audit('take back', part);
      part.step = 'ended';
    } else if (part.step === 'trying') {
      const problems = local.trial === part.id ? await this.context.failedChecks() : [];
      if (local.trial !== part.id)
        problems.push('It has gone back: its deadline passed, or an operator rolled it back.');
      if (problems.length === 0) part.round = push.round;
      else {
        this.#fail(part, problems.join(' '));
        audit('take back', push, part.error);
        await local.revert(part.id);
      }
    }
  }

  async #catchUp(current: DocumentRef | undefined): Promise<void> {
    const { local, log, audit } = this.context;
    const earlier = this.#refusedVersion?.id === current?.id ? this.#refusedVersion : undefined;
    this.#refusedVersion = undefined;
    if (!current || current.version <= local.confirmed.version || local.trial || !this.presence.claim) return;
    this.#refusedVersion = earlier;
    if (earlier && performance.now() < earlier.retryAt) return;
    const document = await this.#document(current);
    // An operator's change that awaits confirmation is refused with no work done, so it can be tried often.
    const delayMs = local.isPending ? 0 : Math.min(SLOWEST_RETRY_MS, 2 * (earlier?.delayMs ?? 0) || FIRST_RETRY_MS);
    try {
      await local.commitVersion(document, current.id);
      this.#refusedVersion = undefined;
      audit('take', current);
    } catch (thrown) {
      const error = messageOf(thrown).slice(0, LONGEST_ERROR);
      const retryAt = performance.now() + Math.max(delayMs, CHECK_MS);
      this.#refusedVersion = { id: current.id, error, delayMs, retryAt };
      if (earlier) return;
      log.error(
        { version: current.version },
        `The fleet's version was refused here, and will be tried again. ${error}`,
      );
      audit('take', current, thrown);
    }
  }

  async #takePart(push: ActivePush | undefined): Promise<void> {
    const { settings, local, store, isPushing, audit } = this.context;
    const { claim } = this.presence;
    if (!push || !claim) return;
    if (push.member === settings.member && !isPushing(push.id)) {
      await store.abort(push.id, [`${push.member}: it stopped making the push.`]);
      return;
    }
    if (this.#failedTrial?.id === push.id) this.#markFailed(this.#failedTrial);
    if (claim.revision > push.roster) return;
    if (this.#part?.id !== push.id) this.#part = await this.#dryRun(push);
    const part = this.#part;
    if (part.step !== 'checked' || settings.member > push.up_to) return;
    const document = await this.#document(push);
    try {
      await local.commitOnTrial(document, push.id, settings.revertAfterMs);
      part.step = 'trying';
      audit('try', push);
    } catch (error) {
      this.#fail(part, messageOf(error));
      audit('try', push, error);
    }
    // The push may have ended meanwhile, so the health check goes by the state as it is now.
    await this.#followTrial(this.#state());
  }

  async #dryRun(push: ActivePush): Promise<MemberProgress> {
    const { local } = this.context;
    const part: MemberProgress = { id: push.id, step: 'checked', round: 0, differs: false };
    const refused = (error: unknown): MemberProgress => ({
      ...part,
      step: 'failed',
      error: messageOf(error).slice(0, LONGEST_ERROR),
    });
    if (push.version <= local.confirmed.version)
      return refused(`It already holds version ${local.confirmed.version}. Push again.`);
    const document = await this.#document(push).catch((error) => {
      if (error instanceof UnreadableError) return error;
      throw error;
    });
    if (document instanceof UnreadableError) return refused(document);
    return local.dryRun(document).then(({ changes }) => ({ ...part, differs: changes.length > 0 }), refused);
  }

  #fail(part: MemberProgress, error: string): void {
    Object.assign(part, { step: 'failed', error: error.slice(0, LONGEST_ERROR) });
    this.context.log.warn({ push: part.id }, `The fleet's push has failed here. ${error}`);
    this.#failedTrial = part;
    this.#markFailed(part);
  }

  /** Keeps a member that pushes, and was paused, from committing. If this cannot reach etcd, it is tried again later. */
  #markFailed({ id, error }: MemberProgress): void {
    const { store, settings } = this.context;
    store.abort(id, [`${settings.member}: ${error}`]).catch(() => {});
  }

  async #syncState(current: DocumentRef | undefined): Promise<Pick<MemberReport, 'state' | 'error'>> {
    const { local } = this.context;
    const { version, id } = local.confirmed;
    if (local.trial) return { state: 'trying' };
    if (this.#refusedVersion) return { state: 'refused', error: this.#refusedVersion.error };
    if (version > (current?.version ?? 0) || (version === current?.version && id !== current.id))
      return { state: 'ahead' };
    const drift = current && version === current.version ? local.driftFrom(await this.#document(current)) : [];
    return drift.length > 0 ? { state: 'drifted', error: `Changed here: ${listed(drift)}.` } : { state: 'in_sync' };
  }

  #report(syncState: Pick<MemberReport, 'state' | 'error'>): void {
    const { local, settings } = this.context;
    const part = this.#part && { ...this.#part };
    this.presence.report({
      ...syncState,
      version: local.confirmed.version,
      revert_after_ms: settings.revertAfterMs,
      part,
    });
  }

  async #document(ref: DocumentRef): Promise<FleetDocument> {
    const key = `${ref.version} ${ref.digest}`;
    const document = this.#documents.get(key) ?? (await this.context.store.document(ref));
    this.#documents.delete(key);
    this.#documents.set(key, document);
    for (const oldest of [...this.#documents.keys()].slice(0, -2)) this.#documents.delete(oldest);
    return document;
  }

  #showProblems(): void {
    const { problems } = this;
    if (problems.join() === this.#problems.join()) return;
    this.#problems = problems;
    this.context.onStatusChange();
  }
}
