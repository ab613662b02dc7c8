import type { CommitResult } from '../../config/api.js';
import { messageOf } from '../../support/thrown.js';
import { type ActivePush, decode, type FleetDocument, type MemberProgress, UnreadableError } from '../formats.js';
import { listed } from '../name-lists.js';
import { audit, type FleetState, LONGEST_ERROR, type MemberContext } from './context.js';
import { declaredAmong, diffOf, effectOf } from './effect.js';
import type { MemberPresence } from './presence.js';
import { TrialWatch } from './trial-watch.js';

/** This member's side of a push: it makes the dry run, commits on trial, checks its health, and confirms or reverts. */
export class PushTrial {
  /** How far this member has got with the latest push. */
  progress: MemberProgress | undefined;
  /** A failed trial aborts the push. A failed dry run does not, since the push may have gone on without this member. */
  #failedTrial: MemberProgress | undefined;
  #lastHeartbeat: string | undefined;
  #watch: TrialWatch;

  constructor(
    private readonly context: MemberContext,
    private readonly presence: MemberPresence,
  ) {
    this.#watch = new TrialWatch(context.ports);
  }

  stop(): void {
    this.#watch.stop();
  }

  /** Moves the trial's deadline. It waits for nothing, so that a slow health check cannot make the deadline pass. */
  extendOnHeartbeat(): void {
    const { local, settings, store } = this.context;
    const entry = this.presence.state.entries.get(store.keys.push);
    if (!entry || entry.value === this.#lastHeartbeat) return;
    this.#lastHeartbeat = entry.value;
    try {
      local.extend(decode('push', entry).id, settings.revertAfterMs);
    } catch {
      // A push that cannot be read is no heartbeat. `Member` reports it.
    }
  }

  /** Confirms or reverts the push if it has ended, and otherwise checks the health of a trial. */
  async follow({ current, push }: FleetState): Promise<void> {
    const { local, store, ports } = this.context;
    const { progress } = this;
    if (!progress || progress.step === 'failed' || progress.step === 'ended') return;
    if (current?.id === progress.id) {
      await local.confirm(await store.cachedDocument(current), progress.id);
      if (progress.step === 'trying') audit(ports, 'confirm', current);
      this.progress = undefined;
      this.stop();
    } else if (push?.id !== progress.id) {
      const wasTried = progress.step === 'trying';
      progress.step = 'ended';
      progress.diff = undefined;
      progress.declares = undefined;
      if (!wasTried) return;
      await this.#takeBack(progress);
      audit(ports, 'take back', progress);
    } else if (progress.step === 'trying') {
      const problems = local.trial === progress.id ? await this.#watch.look() : [];
      if (local.trial !== progress.id)
        problems.push('It has gone back: its deadline passed, or an operator rolled it back.');
      if (problems.length === 0) progress.round = push.round;
      else {
        this.#fail(progress, problems.join(' '));
        audit(ports, 'take back', push, progress.error);
        await this.#takeBack(progress);
      }
    }
  }

  /** Makes the dry run, and commits on trial once a wave has reached this member. */
  async takePart(push: ActivePush | undefined): Promise<void> {
    const { settings, local, store, pushes, ports } = this.context;
    const { claim } = this.presence;
    if (!push || !claim) return;
    // A push that asks the members first does so under its own id with a digit added.
    if (push.member === settings.member && ![...pushes.keys()].some((own) => push.id.startsWith(own))) {
      await store.abort(push.id, [`${push.member}: it stopped making the push.`]);
      return;
    }
    if (this.#failedTrial?.id === push.id) this.#markFailed(this.#failedTrial);
    if (claim.revision > push.roster) return;
    if (this.progress?.id !== push.id) this.progress = await this.#dryRun(push);
    const { progress } = this;
    if (progress.step !== 'checked' || (settings.member > push.up_to && !push.first?.includes(settings.member))) return;
    const document = await store.cachedDocument(push);
    await this.#watch.beforeCommit();
    try {
      const commit = () => local.commitOnTrial(document, push.id, settings.revertAfterMs);
      Object.assign(progress, await this.#outcomeOf(commit, document, push), { step: 'trying' });
      this.#watch.afterCommit();
      audit(ports, 'try', push);
    } catch (error) {
      this.#fail(progress, messageOf(error));
      audit(ports, 'try', push, error);
      await this.#takeBack(progress);
    }
    // The push may have ended meanwhile, so the health check goes by the state as it is now.
    await this.follow(this.presence.decodedState());
  }

  async #dryRun(push: ActivePush): Promise<MemberProgress> {
    const { local, store, ports } = this.context;
    const progress: MemberProgress = { id: push.id, step: 'checked', round: 0, differs: false };
    const refused = (error: unknown): MemberProgress => ({
      ...progress,
      step: 'failed',
      error: messageOf(error).slice(0, LONGEST_ERROR),
    });
    if (push.version <= local.confirmed.version)
      return refused(`It already holds version ${local.confirmed.version}. Push again.`);
    const document = await store.cachedDocument(push).catch((error) => {
      if (error instanceof UnreadableError) return error;
      throw error;
    });
    if (document instanceof UnreadableError) return refused(document);
    if (document.asks) return { ...progress, declares: declaredAmong(document.asks, ports) };
    this.#watch = new TrialWatch(ports);
    await this.#watch.beforeDryRun();
    if (this.#watch.excused.length > 0) progress.sick = listed(this.#watch.excused).slice(0, LONGEST_ERROR);
    return this.#outcomeOf(() => local.dryRun(document), document, push).then(
      (outcome) => ({ ...progress, ...outcome }),
      refused,
    );
  }

  async #outcomeOf(commit: () => Promise<CommitResult>, document: FleetDocument, push: ActivePush) {
    const { local, store, ports } = this.context;
    const { current } = this.presence.decodedState();
    const former = current && (await store.cachedDocument(current).catch(() => undefined));
    const changedHere = local.changedHere(former, document);
    const result = await commit();
    const differs = result.changes.length > 0 || result.files !== undefined;
    const diff = differs && push.wants_diffs ? diffOf(result) : undefined;
    return { differs, diff, effect: effectOf(result, document, changedHere, ports) };
  }

  /** Reverts the push, and reports it if that leaves the member other than it was. */
  async #takeBack(progress: MemberProgress): Promise<void> {
    this.stop();
    await this.context.local.revert(progress.id);
    const faults = this.#watch.undoFaults.join(' ');
    if (!faults) return;
    progress.undo_error = `Its undo failed. ${faults}`.slice(0, LONGEST_ERROR);
    // The first release reads only these two.
    Object.assign(progress, { step: 'failed', error: progress.error ?? progress.undo_error });
  }

  #fail(progress: MemberProgress, error: string): void {
    Object.assign(progress, { step: 'failed', error: error.slice(0, LONGEST_ERROR) });
    this.context.ports.log.warn({ push: progress.id }, `The fleet's push has failed here. ${error}`);
    this.#failedTrial = progress;
    this.#markFailed(progress);
  }

  /** Aborts the push, so that a pusher that was paused cannot commit it. If etcd is out of reach, it is tried again. */
  #markFailed({ id, error }: MemberProgress): void {
    const { store, settings } = this.context;
    store.abort(id, [`${settings.member}: ${error}`]).catch(() => {});
  }
}
