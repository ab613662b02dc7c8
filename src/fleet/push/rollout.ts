import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { messageOf } from '../../support/thrown.js';
import { within } from '../../support/time.js';
import type { FleetVersion, PushOptions, PushResult } from '../api.js';
import type { ActivePush, DeclaredName } from '../formats.js';
import { byReason, listed } from '../name-lists.js';
import { diffsOn, notesOn } from './effects.js';
import { Roster, waveSizes } from './roster.js';
import { type PushContext, PushError, Supervisor } from './supervisor.js';

const BAKE_POLL_MS = 100;
const RETIRED_AFTER_MS = 30 * 24 * 3600 * 1000;
const LAST_READ_MS = 1000;
const UNKNOWN_END =
  'It cannot be told how the push ended. Unless it was committed, each member goes back by itself. "sockctl fleet status" will show which.';
const USUAL_WAVES = [1, '25%'];

/** One push, on the member that makes it: the dry run, the waves, and the commit point or the revert. */
export class Rollout {
  readonly #ended = new AbortController();
  readonly #roster: Roster;
  readonly #supervisor: Supervisor;
  #hasSentCommit = false;
  /** What the members' reports tell only until the push is committed. */
  #notes: string[] = [];

  constructor(
    private readonly context: PushContext,
    private readonly options: PushOptions,
  ) {
    this.#roster = new Roster(context.members, context.writer.push);
    this.#supervisor = new Supervisor(context, this.#roster);
  }

  /**
   * The push must have begun.
   *
   * @param isRepeat whether the current version has all of its values already
   */
  async run(summary: Omit<FleetVersion, 'version' | 'time'>, isRepeat: boolean): Promise<PushResult> {
    const { store, writer, members } = this.context;
    void members.watch(this.#ended.signal);
    try {
      let result: Omit<PushResult, 'notes'> | undefined;
      try {
        result = await this.#dryRun();
        const { dryRun = false } = this.options;
        if (dryRun || (isRepeat && result.changed === 0 && this.#areAllSettled())) {
          const outcome = dryRun ? { diffs: diffsOn(this.#roster, writer.push.member) } : { waves: [] };
          const notes = [...this.#notes, ...notesOn(this.#roster, dryRun)];
          await this.#supervisor.withRetries(() => store.abort(writer.push.id, []));
          return { ...result, ...outcome, notes };
        }
        for (const [at, size] of result.waves.entries()) await this.#wave(at + 1, size, result.waves.length);
        this.#notes.push(...notesOn(this.#roster, false));
        this.#hasSentCommit = true;
        if (!(await writer.commit({ ...summary, time: new Date().toISOString() }))) throw new PushError();
      } catch (error) {
        // The commit's reply can be lost, and an error can come just after it, so only etcd can tell which it was.
        await this.#refuseUnlessCommitted(error);
      }
      return { ...(result as PushResult), notes: [...this.#notes, ...(await this.#awaitConfirmations())] };
    } finally {
      this.#ended.abort();
    }
  }

  /** For a push that has begun, and whose document only asks. It ends the push, and gives the members' answers. */
  async ask(): Promise<DeclaredName[]> {
    const { store, writer, members } = this.context;
    const roster = this.#roster;
    void members.watch(this.#ended.signal);
    try {
      const hasAnswered = (name: string): boolean => roster.progressOf(name) !== undefined;
      const silent = await this.#supervisor.waitFor(() => roster.stillPresent(roster.all), hasAnswered);
      this.#supervisor.refuseIfFailed([], silent);
      return roster.all.flatMap((name) => roster.progressOf(name)?.declares ?? []);
    } catch (error) {
      await this.#refuseUnlessCommitted(error);
      throw error;
    } finally {
      this.#ended.abort();
      await this.#supervisor.withRetries(() => store.abort(writer.push.id, []));
    }
  }

  async #dryRun(): Promise<Omit<PushResult, 'notes'>> {
    const { writer, members } = this.context;
    // A dry run keeps the document of a lost push, which is the only record of it.
    if (!this.options.dryRun) await writer.clear(members.awaySince(Date.now() - RETIRED_AFTER_MS)).catch(() => {});
    // A refusal counts even if its member then leaves, or restarts and reports anew.
    const refusals = new Map<string, string>();
    const silent = await this.#supervisor.waitFor(
      () => {
        for (const [name, why] of this.#roster.problemsOf(this.#roster.all)) refusals.set(name, why);
        return this.#roster.stillPresent(this.#roster.all);
      },
      (name) => this.#roster.progressOf(name) !== undefined,
    );
    this.#roster.dropAbsent();
    this.#supervisor.refuseIfFailed([], silent, [...refusals].sort());
    const { first = [], waves = USUAL_WAVES } = this.options;
    this.#supervisor.refuseIfFailed([], [], this.#roster.putFirst(first));
    this.#notes = byReason(this.#roster.findSick());
    for (const name of this.#roster.all) this.#supervisor.meetDeadline(members.reportOf(name)?.revert_after_ms);
    const chosen = new Set(first).size;
    const least = Math.max(chosen, this.#roster.bringJudgeForward(chosen));
    return {
      version: writer.push.version,
      members: this.#roster.all.length,
      changed: this.#roster.all.filter((name) => this.#roster.progressOf(name)?.differs).length,
      waves: waveSizes(chosen > 0 ? [chosen, ...waves] : waves, this.#roster.all.length, least),
    };
  }

  /** Whether no member needs a version. One that is away may have a local change, which only a version overwrites. */
  #areAllSettled(): boolean {
    const current = this.context.writer.push.version - 1;
    return this.context.members.statuses(current).every(({ name, state, version }) => {
      const progress = this.#roster.progressOf(name);
      return progress && !progress.effect?.stores && version === current && state !== 'away' && state !== 'ahead';
    });
  }

  async #wave(wave: number, size: number, waves: number): Promise<void> {
    const bakeMs = (this.options.bakeSeconds ?? 0) * 1000;
    this.#supervisor.stage = { name: 'spreading', wave, waves };
    this.#roster.advanceTo(size);
    await this.#askForHealth({ ...this.#roster.position, wave, waves });
    if (bakeMs === 0) return;
    this.#supervisor.stage = { name: 'baking', wave, waves };
    const baking = `baking on ${this.#roster.reached.length} of ${this.#roster.all.length} members`;
    const end = performance.now() + bakeMs;
    for (let leftMs = bakeMs; leftMs > 0; leftMs = end - performance.now()) {
      this.#supervisor.show(1 - leftMs / bakeMs / 2, `${baking}, ${Math.ceil(leftMs / 1000)} s left`);
      await sleep(Math.min(BAKE_POLL_MS, leftMs));
      await this.#supervisor.keepAlive();
    }
    await this.#askForHealth({});
  }

  /** Only a report of this round counts, so that a silent member is never taken for a healthy one. */
  async #askForHealth(position: Partial<ActivePush>): Promise<void> {
    const round = this.context.writer.push.round + 1;
    await this.#supervisor.write({ ...position, round });
    const isHealthy = (name: string): boolean => (this.#roster.progressOf(name)?.round ?? 0) >= round;
    const silent = await this.#supervisor.waitFor(() => this.#roster.reached, isHealthy);
    this.#supervisor.refuseIfFailed(this.#roster.reached, silent);
  }

  async #refuseUnlessCommitted(cause: unknown): Promise<void> {
    const own = cause instanceof PushError ? cause.reasons : [messageOf(cause)];
    const { store, writer } = this.context;
    const { id } = writer.push;
    let stored: string[] | undefined;
    try {
      await this.#supervisor.withRetries(() => store.abort(id, own.length > 0 ? own : ['It was ended.']));
      if (await this.#supervisor.withRetries(() => writer.isCommitted())) return;
      const failure = await this.#supervisor.withRetries(() => store.read('failure'));
      stored = failure?.id === id ? failure.reasons : undefined;
    } catch (error) {
      throw fail(UNKNOWN_END, [...new Set([...own, messageOf(error)])]);
    }
    const reasons = stored ?? (own.length > 0 ? own : [`${writer.push.member}: it lost its lease in etcd.`]);
    if (this.#roster.reached.length === 0) throw fail('The push was refused, and nothing was changed.', reasons);
    const hasSettled = (name: string): boolean =>
      this.#has(name) || ['failed', 'ended'].includes(this.#roster.progressOf(name)?.step ?? '');
    this.#supervisor.stage = { name: 'reverting' };
    const late = await this.#supervisor.waitFor(() => this.#roster.stillPresent(this.#roster.reached), hasSettled);
    const problems = this.#roster.problemsOf(this.#roster.reached);
    const isNew = (reason: string): boolean => !problems.some(([, why]) => reason.endsWith(why));
    const unknown = [...late, ...this.#roster.lost];
    if (this.#hasSentCommit) {
      // A restored etcd has no trace of a commit, so only the members can tell, until a later push takes the number.
      const isKept = this.#roster.reached.some((name) => this.#has(name));
      const current = await store.read('current').catch(() => writer.push);
      if (isKept && (current?.version ?? 0) < writer.push.version) throw this.#lostCommit();
      if (isKept || unknown.length > 0) throw fail(UNKNOWN_END, reasons);
    }
    const rest = unknown.length > 0 ? [`Out of reach, and going back unasked: ${listed(unknown)}.`] : [];
    const { failedUndos } = this.#roster;
    const lead =
      failedUndos.length > 0
        ? `The push failed, and so did its undo on ${listed(failedUndos.map(([name]) => name))}.`
        : 'The push was taken back.';
    const causes = problems.filter(([name, why]) => why !== this.#roster.progressOf(name)?.undo_error);
    throw fail(lead, [...byReason(causes), ...reasons.filter(isNew), ...byReason(failedUndos), ...rest]);
  }

  /** Gives a note on each member that is present and does not have the version. */
  async #awaitConfirmations(): Promise<string[]> {
    const { members, writer } = this.context;
    const refuses = (name: string): boolean =>
      members.reportOf(name)?.state === 'refused' && !this.#roster.reached.includes(name);
    const { present } = members;
    const stillPresent = (): string[] => present.filter((name) => members.claimOf(name) !== undefined);
    this.#supervisor.stage = { name: 'confirming' };
    await this.#supervisor.waitFor(stillPresent, (name) => this.#has(name) || refuses(name));
    const without = present.filter((name) => !this.#has(name));
    const isLost = async (): Promise<boolean> =>
      !(await within(LAST_READ_MS, undefined, () => writer.isCommitted()).catch(() => true));
    if (without.length > 0 && (await isLost())) throw this.#lostCommit();
    const reasonOf = (name: string): string =>
      members.reportOf(name)?.error ?? 'It has not confirmed it yet, and will catch up.';
    return byReason(without.map((name) => [name, reasonOf(name)]));
  }

  #has(name: string): boolean {
    return (this.context.members.reportOf(name)?.version ?? 0) >= this.context.writer.push.version;
  }

  #lostCommit(): ExecutionError {
    const keeping = this.#roster.all.filter((name) => this.#has(name));
    return fail('The push was committed, but etcd has lost it, as after a restore.', [
      `Keeping it: ${listed(keeping) || 'none that has reported'}. Push it again, or undo it with "sockctl fleet sync".`,
    ]);
  }
}

function fail(lead: string, reasons: string[]): ExecutionError {
  return new ExecutionError([lead, ...reasons].map((message) => ({ code: ProblemCode.FleetPushFailed, message })));
}
