import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { messageOf } from '../../support/thrown.js';
import type { FleetVersion, PushOptions, PushResult } from '../api.js';
import type { ActivePush } from '../formats.js';
import { byReason, listed } from '../name-lists.js';
import { Roster, waveSizes } from './roster.js';
import { type PushContext, PushError, Supervisor } from './supervisor.js';

const BAKE_POLL_MS = 100;
const RETIRED_AFTER_MS = 30 * 24 * 3600 * 1000;
const USUAL_WAVES = [1, '25%'];

/** One push, on the member that makes it: the dry run, the waves, and the commit point or the revert. */
export class Rollout {
  readonly #ended = new AbortController();
  readonly #roster: Roster;
  readonly #supervisor: Supervisor;

  constructor(
    private readonly context: PushContext,
    private readonly options: PushOptions,
  ) {
    this.#roster = new Roster(context.members, context.writer.push);
    this.#supervisor = new Supervisor(context, this.#roster);
  }

  /** The push must have begun. */
  async run(summary: Omit<FleetVersion, 'version' | 'time'>): Promise<PushResult> {
    const { store, writer, members } = this.context;
    void members.watch(this.#ended.signal);
    try {
      let result: Omit<PushResult, 'notes'> | undefined;
      try {
        result = await this.#dryRun();
        if (this.options.dryRun) {
          await this.#supervisor.withRetries(() => store.abort(writer.push.id, []));
          return { ...result, notes: [] };
        }
        for (const [at, size] of result.waves.entries()) await this.#wave(at + 1, size, result.waves.length);
        if (!(await writer.commit({ ...summary, time: new Date().toISOString() }))) throw new PushError();
      } catch (error) {
        // The commit's reply can be lost, and an error can come just after it, so only etcd can tell which it was.
        await this.#refuseUnlessCommitted(error instanceof PushError ? error.reasons : [messageOf(error)]);
      }
      return { ...(result as PushResult), notes: await this.#awaitConfirmations() };
    } finally {
      this.#ended.abort();
    }
  }

  async #dryRun(): Promise<Omit<PushResult, 'notes'>> {
    const { writer, members } = this.context;
    await writer.clear(members.awaySince(Date.now() - RETIRED_AFTER_MS)).catch(() => {});
    const silent = await this.#supervisor.waitFor(
      () => this.#roster.stillPresent(this.#roster.all),
      (name) => this.#roster.progressOf(name) !== undefined,
    );
    this.#roster.dropAbsent();
    this.#supervisor.refuseIfFailed(this.#roster.all, silent);
    for (const name of this.#roster.all) this.#supervisor.meetDeadline(members.reportOf(name)?.revert_after_ms);
    return {
      version: writer.push.version,
      members: this.#roster.all.length,
      changed: this.#roster.all.filter((name) => this.#roster.progressOf(name)?.differs).length,
      waves: waveSizes(this.options.waves ?? USUAL_WAVES, this.#roster.all.length),
    };
  }

  async #wave(wave: number, size: number, waves: number): Promise<void> {
    const bakeMs = (this.options.bakeSeconds ?? 0) * 1000;
    this.#supervisor.stage = { name: 'spreading', wave, waves };
    this.#roster.advanceTo(size);
    await this.#askForHealth({ up_to: this.#roster.reached.at(-1) ?? '', wave, waves });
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
    this.#supervisor.refuseIfFailed(
      this.#roster.reached,
      await this.#supervisor.waitFor(() => this.#roster.reached, isHealthy),
    );
  }

  async #refuseUnlessCommitted(own: string[]): Promise<void> {
    const { store, writer } = this.context;
    const { id } = writer.push;
    const fail = (lead: string, reasons: string[]): ExecutionError =>
      new ExecutionError([lead, ...reasons].map((message) => ({ code: ProblemCode.FleetPushFailed, message })));
    let stored: string[] | undefined;
    try {
      await this.#supervisor.withRetries(() => store.abort(id, own.length > 0 ? own : ['It was ended.']));
      if (await this.#supervisor.withRetries(() => writer.isCommitted())) return;
      const failure = await this.#supervisor.withRetries(() => store.read('failure'));
      stored = failure?.id === id ? failure.reasons : undefined;
    } catch (error) {
      const lead =
        'It cannot be told how the push ended. Unless it was committed, each member goes back by itself. "sockctl fleet status" will show which.';
      throw fail(lead, [...new Set([...own, messageOf(error)])]);
    }
    const reasons = stored ?? (own.length > 0 ? own : [`${writer.push.member}: it lost its lease in etcd.`]);
    if (this.#roster.reached.length === 0) throw fail('The push was refused, and nothing was changed.', reasons);
    const hasReverted = (name: string): boolean =>
      ['failed', 'ended'].includes(this.#roster.progressOf(name)?.step ?? '');
    this.#supervisor.stage = { name: 'reverting' };
    const late = await this.#supervisor.waitFor(() => this.#roster.stillPresent(this.#roster.reached), hasReverted);
    const problems = this.#roster.problemsOf(this.#roster.reached);
    const isNew = (reason: string): boolean => !problems.some(([, why]) => reason.endsWith(why));
    const unknown = [...late, ...this.#roster.lost];
    const rest = unknown.length > 0 ? [`Out of reach, and going back unasked: ${listed(unknown)}.`] : [];
    throw fail('The push was taken back.', [...byReason(problems), ...reasons.filter(isNew), ...rest]);
  }

  /** Gives a note on each member that is present and does not have the version. */
  async #awaitConfirmations(): Promise<string[]> {
    const { members, writer } = this.context;
    const has = (name: string): boolean => (members.reportOf(name)?.version ?? 0) >= writer.push.version;
    const refuses = (name: string): boolean =>
      members.reportOf(name)?.state === 'refused' && !this.#roster.reached.includes(name);
    const { present } = members;
    const stillPresent = (): string[] => present.filter((name) => members.claimOf(name) !== undefined);
    this.#supervisor.stage = { name: 'confirming' };
    await this.#supervisor.waitFor(stillPresent, (name) => has(name) || refuses(name));
    const reasonOf = (name: string): string =>
      members.reportOf(name)?.error ?? 'It has not confirmed it yet, and will catch up.';
    return byReason(present.filter((name) => !has(name)).map((name) => [name, reasonOf(name)]));
  }
}
