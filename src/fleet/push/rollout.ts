import { setTimeout as sleep } from 'node:timers/promises';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { waveSizes } from '../../protocol/waves.js';
import { detach } from '../../support/returned.js';
import { messageOf } from '../../support/thrown.js';
import type { FleetVersion, PushOptions, PushOrigin, PushResult } from '../api.js';
import type { WatchCache } from '../etcd/watch-cache.js';
import type { ActivePush } from '../formats.js';
import type { MemberDirectory } from '../member-directory.js';
import { byReason, listed } from '../name-lists.js';
import type { FleetStore } from '../store.js';
import { Roster } from './roster.js';
import type { PushWriter } from './writer.js';

const POLL_MS = 10;
const BAKE_POLL_MS = 100;
const RETRY_MS = 200;
/** Members hear from the push this many times before their deadline would pass. */
const HEARTBEATS_A_DEADLINE = 4;
const RETIRED_AFTER_MS = 30 * 24 * 3600 * 1000;
const SILENT = 'It went silent.';

const USUAL_WAVES = [1, '25%'];

interface Dependencies {
  store: FleetStore;
  writer: PushWriter;
  /** As they were read for the push's roster. */
  members: MemberDirectory;
  /** This member's copy of the fleet's state. */
  state: WatchCache;
  /** This member's own, which bounds how long etcd may be out of reach. */
  revertAfterMs: number;
  /** How long a member that is present may take to answer. */
  answerMs: number;
}

/** Ends the push. Without reasons, someone else has ended it. */
class PushError extends Error {
  constructor(readonly reasons: string[] = []) {
    super();
  }
}

/** One push, on the member that makes it: the dry run, the waves, and the commit point or the revert. */
export class Rollout {
  readonly #ended = new AbortController();
  readonly #roster: Roster;
  #heartbeatMs: number;
  #nextHeartbeat = 0;
  #nextRead = 0;

  constructor(
    private readonly context: Dependencies,
    private readonly options: PushOptions,
    private readonly origin: PushOrigin,
  ) {
    this.#roster = new Roster(context.members, context.writer.push);
    this.#heartbeatMs = context.revertAfterMs / HEARTBEATS_A_DEADLINE;
  }

  /** The push must have begun. */
  async run(summary: Omit<FleetVersion, 'version' | 'time'>): Promise<PushResult> {
    const { writer, members } = this.context;
    void members.watch(this.#ended.signal);
    try {
      let result: Omit<PushResult, 'notes'> | undefined;
      try {
        result = await this.#dryRun();
        if (this.options.dryRun) return await this.#endDryRun(result);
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
    const silent = await this.#waitFor(
      () => this.#roster.stillPresent(this.#roster.all),
      (name) => this.#roster.progressOf(name) !== undefined,
      (done, all) => this.#showProgress(0.1 * (done / all), `Dry run: ${done} of ${all} members`),
    );
    this.#roster.dropAbsent();
    this.#refuseIfFailed(this.#roster.all, silent);
    for (const name of this.#roster.all)
      this.#heartbeatMs = Math.min(
        this.#heartbeatMs,
        (members.reportOf(name)?.revert_after_ms ?? Infinity) / HEARTBEATS_A_DEADLINE,
      );
    return {
      version: writer.push.version,
      members: this.#roster.all.length,
      changed: this.#roster.all.filter((name) => this.#roster.progressOf(name)?.differs).length,
      waves: waveSizes(this.options.waves ?? USUAL_WAVES, this.#roster.all.length),
    };
  }

  async #endDryRun(result: Omit<PushResult, 'notes'>): Promise<PushResult> {
    await this.#withRetries(() => this.context.store.abort(this.context.writer.push.id, []));
    return { ...result, notes: [] };
  }

  async #wave(wave: number, size: number, waves: number): Promise<void> {
    const bakeMs = (this.options.bakeSeconds ?? 0) * 1000;
    const showProgress = (share: number, text: string): void =>
      this.#showProgress(0.1 + (0.85 * (wave - 1 + share)) / waves, `Wave ${wave} of ${waves}: ${text}`);
    this.#roster.advanceTo(size);
    await this.#askForHealth({ up_to: this.#roster.reached.at(-1) ?? '', wave, waves }, (done, all) =>
      showProgress(done / all / 2, `${done} of ${all} members have it and are healthy`),
    );
    if (bakeMs === 0) return;
    const end = performance.now() + bakeMs;
    for (let leftMs = bakeMs; leftMs > 0; leftMs = end - performance.now()) {
      showProgress(
        1 - leftMs / bakeMs / 2,
        `baking on ${this.#roster.reached.length} of ${this.#roster.all.length} members, ${Math.ceil(leftMs / 1000)} s left`,
      );
      await sleep(Math.min(BAKE_POLL_MS, leftMs));
      await this.#keepAlive();
    }
    await this.#askForHealth({}, () => {});
  }

  /** Only a report of this round counts, so that a silent member is never taken for a healthy one. */
  async #askForHealth(position: Partial<ActivePush>, onCount: (done: number, all: number) => void): Promise<void> {
    const round = this.context.writer.push.round + 1;
    await this.#write({ ...position, round });
    const isHealthy = (name: string): boolean => (this.#roster.progressOf(name)?.round ?? 0) >= round;
    this.#refuseIfFailed(this.#roster.reached, await this.#waitFor(() => this.#roster.reached, isHealthy, onCount));
  }

  /** Gives those that were not done in time. */
  async #waitFor(
    names: () => string[],
    isDone: (name: string) => boolean,
    onCount: (done: number, all: number) => void,
    between = (): Promise<void> => this.#keepAlive(),
  ): Promise<string[]> {
    const end = performance.now() + this.context.answerMs;
    for (let counted: number | undefined; ; await sleep(POLL_MS)) {
      await between();
      const all = names();
      const left = all.filter((name) => !isDone(name));
      if (left.length !== counted) onCount(all.length - left.length, all.length);
      counted = left.length;
      if (left.length === 0 || performance.now() > end) return left;
    }
  }

  /** Throws if the push cannot go on, and otherwise tells the members that it does. */
  async #keepAlive(): Promise<void> {
    const { state, store, writer } = this.context;
    if (this.origin.signal?.aborted) throw new PushError([`${writer.push.member}: the push was cancelled there.`]);

    this.#refuseIfFailed(this.#roster.reached, this.#roster.lost);
    const seemsEnded = state.revision >= writer.revision && !state.entries.has(store.keys.push);
    if (seemsEnded || (this.#nextHeartbeat > 0 && performance.now() >= this.#nextHeartbeat)) await this.#write({});
    await this.#readMembers();
  }

  async #write(position: Partial<ActivePush>): Promise<void> {
    if (!(await this.#withRetries(() => this.context.writer.update(position)))) throw new PushError();
    this.#nextHeartbeat = performance.now() + this.#heartbeatMs;
  }

  #refuseIfFailed(names: string[], silent: string[]): void {
    const reasons = byReason([...this.#roster.problemsOf(names), ...silent.map((name) => [name, SILENT] as const)]);
    if (reasons.length > 0) throw new PushError(reasons);
  }

  async #refuseUnlessCommitted(own: string[]): Promise<void> {
    const { store, writer } = this.context;
    const { id } = writer.push;
    const fail = (lead: string, reasons: string[]): ExecutionError =>
      new ExecutionError([lead, ...reasons].map((message) => ({ code: ProblemCode.FleetPushFailed, message })));
    let stored: string[] | undefined;
    try {
      await this.#withRetries(() => store.abort(id, own.length > 0 ? own : ['It was ended.']));
      if (await this.#withRetries(() => writer.isCommitted())) return;
      const failure = await this.#withRetries(() => store.read('failure'));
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
    const late = await this.#waitAfterEnd(
      () => this.#roster.stillPresent(this.#roster.reached),
      hasReverted,
      'Taking it back',
    );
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
    await this.#waitAfterEnd(stillPresent, (name) => has(name) || refuses(name), 'Committed, and confirming');
    const reasonOf = (name: string): string =>
      members.reportOf(name)?.error ?? 'It has not confirmed it yet, and will catch up.';
    return byReason(present.filter((name) => !has(name)).map((name) => [name, reasonOf(name)]));
  }

  #waitAfterEnd(names: () => string[], isDone: (name: string) => boolean, doing: string): Promise<string[]> {
    return this.#waitFor(
      // The outcome is settled, so a caller who leaves need not wait.
      () => (this.origin.signal?.aborted ? [] : names()),
      isDone,
      (done, all) => this.#showProgress(0.95, `${doing}: ${done} of ${all} members`),
      () => this.#readMembers(),
    );
  }

  async #readMembers(): Promise<void> {
    if (this.#nextRead === 0) this.#nextRead = performance.now() + this.#heartbeatMs;
    if (performance.now() < this.#nextRead) return;
    await this.context.members.cache.read().catch(() => {});
    this.#nextRead = performance.now() + this.#heartbeatMs;
  }

  /** Tries again while etcd is out of reach, for as long as the members would wait. */
  async #withRetries<T>(call: () => Promise<T>): Promise<T> {
    const end = performance.now() + this.context.revertAfterMs;
    for (; ; await sleep(RETRY_MS)) {
      try {
        return await call();
      } catch (error) {
        if (performance.now() > end || this.origin.signal?.aborted) throw error;
      }
    }
  }

  #showProgress(amount: number, operation: string): void {
    try {
      detach(this.origin.progress?.(amount, operation));
    } catch {
      // Whoever watches a push has no say in how it ends.
    }
  }
}
