import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Origin } from '../config/commit/pipeline.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { refuseUnknownKeys } from '../support/options.js';
import { within } from '../support/time.js';
import type { FleetChange, FleetOptions, FleetStatus, PushOptions, PushOrigin, PushResult } from './api.js';
import { connectEtcd } from './etcd/gateway.js';
import { keysOf, UnreadableError } from './formats.js';
import type { MemberContext } from './member/context.js';
import { Joining } from './member/joining.js';
import { LocalConfig } from './member/local-config.js';
import { Member } from './member/member.js';
import { MemberDirectory } from './member-directory.js';
import { Pusher } from './push/pusher.js';
import { waveSizes } from './push/roster.js';
import { settingsOf } from './settings.js';
import { FleetStore } from './store.js';

const LONGEST_COMMENT = 1000;
const CALL_TIMEOUT_MS = { least: 500, most: 10_000 };
const STOP_MS = 1000;
const STOP_POLL_MS = 10;

/** Starts and stops this machine's `Member`, and the pushes that it makes. */
export class FleetService {
  readonly context: MemberContext;
  readonly pusher: Pusher;
  #member: Member | undefined;

  constructor(options: FleetOptions, ports: Ports) {
    const settings = settingsOf(options);
    // An endpoint that is silent must be given up on well before a push's deadline.
    const timeoutMs = Math.min(CALL_TIMEOUT_MS.most, Math.max(CALL_TIMEOUT_MS.least, settings.revertAfterMs / 4));
    const store = new FleetStore(connectEtcd(options.etcd, timeoutMs), keysOf(settings.name));
    const local = new LocalConfig(ports, settings.name);
    ports.problems.add(new Joining(ports, local, settings));
    this.context = { ports, settings, store, local, pushes: new Map() };
    this.pusher = new Pusher(this.context, () => this.#member?.presence);
  }

  get problems(): StatusProblem[] {
    return this.#member?.problems ?? [];
  }

  /** Waits for nothing, since a member serves from its own state with or without etcd. */
  start(): void {
    this.#member = new Member(this.context);
    this.#member.presence.start();
  }

  /** For when the local configuration may have changed. */
  reconcile(): void {
    this.#member?.reconcile();
  }

  async stop(): Promise<void> {
    const { store, pushes } = this.context;
    const member = this.#member;
    this.#member = undefined;
    for (const { cancel } of pushes.values()) cancel.abort();
    const ended = Promise.allSettled([...pushes.values()].map((push) => push.ended));
    await within(STOP_MS, undefined, () => ended).catch(() => {});
    await member?.stop();
    // A push that still waits for etcd calls it again, to learn how it ended.
    for (store.etcd.close(); pushes.size > 0; store.etcd.close()) await sleep(STOP_POLL_MS);
  }

  async push(change: FleetChange, options: PushOptions = {}, origin: PushOrigin = {}): Promise<PushResult> {
    refuseUnknownKeys('fleet.push', options, ['waves', 'first', 'ifVersion', 'bakeSeconds', 'dryRun', 'comment']);
    const { waves = [], bakeSeconds = 0, comment = '' } = options;
    if (!(bakeSeconds >= 0 && Number.isFinite(bakeSeconds)))
      throw new TypeError('bakeSeconds must be a number, and not negative.');
    if (typeof comment !== 'string' || comment.length > LONGEST_COMMENT)
      throw new TypeError(`comment must be text of at most ${LONGEST_COMMENT} characters.`);
    if (options.first && !(Array.isArray(options.first) && options.first.every((name) => typeof name === 'string')))
      throw new TypeError('first must be a list of the names of members.');
    waveSizes(waves, 1);
    const id = randomBytes(6).toString('hex');
    const cancel = new AbortController();
    const signal = AbortSignal.any([cancel.signal, ...(origin.signal ? [origin.signal] : [])]);
    const ended = this.pusher.push(id, change, options, { ...origin, signal });
    this.context.pushes.set(id, { cancel, ended });
    return ended.finally(() => {
      this.context.pushes.delete(id);
      // If etcd could not be told that it has ended, the member does that once it can.
      this.reconcile();
    });
  }

  async abort({ who }: Origin): Promise<string> {
    const { store, settings } = this.context;
    const push = await store.read('push');
    if (push) await store.abort(push.id, [`${who?.name ?? 'The service'} aborted it, on ${settings.member}.`]);
    if (push && (await store.read('current'))?.id !== push.id) return push.id;
    const message = 'No push is in progress. To undo one that is committed, run "sockctl fleet rollback".';
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }

  async status(): Promise<FleetStatus> {
    const { store, settings } = this.context;
    const members = new MemberDirectory(store);
    // The members come first, so that none is seen with a version that the fleet is not seen to have.
    await members.cache.read();
    const [current, push, failure] = await Promise.all([
      store.read('current'),
      store.read('push'),
      store.read('failure'),
    ]);
    const lost = await store
      .lostPush()
      .catch((error) => (error instanceof UnreadableError ? undefined : Promise.reject(error)));
    const version = current?.version ?? 0;
    return {
      name: settings.name,
      member: settings.member,
      version,
      push: push && { id: push.id, version: push.version, member: push.member, wave: push.wave, waves: push.waves },
      failure: lost
        ? { ...lost, time: lastHeardOf(lost.id, members) }
        : failure && { id: failure.id, time: failure.time, reasons: failure.reasons },
      members: members.statuses(version),
    };
  }
}

/** Nobody noted when a lost push ended, but a member that took part reported then. */
function lastHeardOf(id: string, members: MemberDirectory): string {
  const report = members.present.map((name) => members.reportOf(name)).find((one) => one?.part?.id === id);
  return new Date(report?.time ?? Date.now()).toISOString();
}
