import { setTimeout as sleep } from 'node:timers/promises';
import { detach } from '../../support/returned.js';
import type { PushOrigin } from '../api.js';
import type { WatchCache } from '../etcd/watch-cache.js';
import type { ActivePush } from '../formats.js';
import type { MemberDirectory } from '../member-directory.js';
import { byReason } from '../name-lists.js';
import type { FleetStore } from '../store.js';
import type { Roster } from './roster.js';
import type { PushWriter } from './writer.js';

const POLL_MS = 10;
const RETRY_MS = 200;
/** Members hear from the push this many times before their deadline would pass. */
const HEARTBEATS_A_DEADLINE = 4;
const SILENT = 'It went silent.';

export interface PushContext {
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
  origin: PushOrigin;
}

/** Ends the push. Without reasons, someone else has ended it. */
export class PushError extends Error {
  constructor(readonly reasons: string[] = []) {
    super();
  }
}

type Stage =
  | { name: 'dry run' }
  | { name: 'spreading' | 'baking'; wave: number; waves: number }
  /** The outcome is settled, so the push needs no heartbeat, and a caller who leaves need not wait. */
  | { name: 'confirming' | 'reverting' };

/** Waits for the members of a push. Meanwhile it sends the heartbeats, looks for failures and shows the progress. */
export class Supervisor {
  stage: Stage = { name: 'dry run' };
  #heartbeatMs: number;
  /** Heartbeats begin with the first write. */
  #nextHeartbeat = Infinity;
  #nextRead: number;

  constructor(
    private readonly context: PushContext,
    private readonly roster: Roster,
  ) {
    this.#heartbeatMs = context.revertAfterMs / HEARTBEATS_A_DEADLINE;
    this.#nextRead = performance.now() + this.#heartbeatMs;
  }

  /** Makes the heartbeats frequent enough for a member that has this deadline. */
  meetDeadline(revertAfterMs = Infinity): void {
    this.#heartbeatMs = Math.min(this.#heartbeatMs, revertAfterMs / HEARTBEATS_A_DEADLINE);
  }

  /** Gives those that were not done in time. */
  async waitFor(names: () => string[], isDone: (name: string) => boolean): Promise<string[]> {
    const { answerMs, origin } = this.context;
    const isSettled = this.stage.name === 'confirming' || this.stage.name === 'reverting';
    const end = performance.now() + answerMs;
    for (let counted: number | undefined; ; await sleep(POLL_MS)) {
      await (isSettled ? this.#readMembers() : this.keepAlive());
      const all = isSettled && origin.signal?.aborted ? [] : names();
      const left = all.filter((name) => !isDone(name));
      if (left.length !== counted) this.#showCount(all.length - left.length, all.length);
      counted = left.length;
      if (left.length === 0 || performance.now() > end) return left;
    }
  }

  /** Throws if the push cannot go on, and otherwise tells the members that it does. */
  async keepAlive(): Promise<void> {
    const { state, store, writer, origin } = this.context;
    if (origin.signal?.aborted) throw new PushError([`${writer.push.member}: the push was cancelled there.`]);
    this.refuseIfFailed(this.roster.reached, this.roster.lost);
    const seemsEnded = state.revision >= writer.revision && !state.entries.has(store.keys.push);
    if (seemsEnded || performance.now() >= this.#nextHeartbeat) await this.write({});
    await this.#readMembers();
  }

  async write(position: Partial<ActivePush>): Promise<void> {
    if (!(await this.withRetries(() => this.context.writer.update(position)))) throw new PushError();
    this.#nextHeartbeat = performance.now() + this.#heartbeatMs;
  }

  refuseIfFailed(names: string[], silent: string[], known: [member: string, reason: string][] = []): void {
    const reasons = byReason([
      ...known,
      ...this.roster.problemsOf(names),
      ...silent.map((name) => [name, SILENT] as const),
    ]);
    if (reasons.length > 0) throw new PushError(reasons);
  }

  /** Tries again while etcd is out of reach, for as long as the members would wait. */
  async withRetries<T>(call: () => Promise<T>): Promise<T> {
    const end = performance.now() + this.context.revertAfterMs;
    for (; ; await sleep(RETRY_MS)) {
      try {
        return await call();
      } catch (error) {
        if (performance.now() > end || this.context.origin.signal?.aborted) throw error;
      }
    }
  }

  /** @param share how much of the stage is done, or in a wave, of the wave */
  show(share: number, text: string): void {
    try {
      detach(this.context.origin.progress?.(...progressOf(this.stage, share, text)));
    } catch {
      // Whoever watches a push has no say in how it ends.
    }
  }

  #showCount(done: number, all: number): void {
    const count = `${done} of ${all} members`;
    if (this.stage.name === 'spreading') this.show(done / all / 2, `${count} have it and are healthy`);
    else if (this.stage.name !== 'baking') this.show(done / all, count);
  }

  async #readMembers(): Promise<void> {
    if (performance.now() < this.#nextRead) return;
    await this.context.members.cache.read().catch(() => {});
    this.#nextRead = performance.now() + this.#heartbeatMs;
  }
}

function progressOf(stage: Stage, share: number, text: string): [amount: number, operation: string] {
  if ('wave' in stage)
    return [0.1 + (0.85 * (stage.wave - 1 + share)) / stage.waves, `Wave ${stage.wave} of ${stage.waves}: ${text}`];
  if (stage.name === 'dry run') return [0.1 * share, `Dry run: ${text}`];
  return [0.95, `${stage.name === 'confirming' ? 'Committed, and confirming' : 'Taking it back'}: ${text}`];
}
