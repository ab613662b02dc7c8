import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CommitResult } from '../config/api.js';
import type { Origin } from '../config/commit/pipeline.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { refuseUnknownKeys } from '../support/options.js';
import { messageOf } from '../support/thrown.js';
import { within } from '../support/time.js';
import type {
  Fleet,
  FleetChange,
  FleetExport,
  FleetOptions,
  FleetStatus,
  FleetVersion,
  PushOptions,
  PushOrigin,
  PushResult,
  VersionChanges,
} from './api.js';
import { connectEtcd } from './etcd/gateway.js';
import { keysOf, UnreadableError } from './formats.js';
import { Joining } from './member/joining.js';
import { LocalConfig } from './member/local-config.js';
import { Member } from './member/member.js';
import { MemberDirectory } from './member-directory.js';
import { Pusher } from './push/pusher.js';
import { waveSizes } from './push/roster.js';
import { type FleetSettings, machineOf, settingsOf } from './settings.js';
import { FleetStore } from './store.js';
import { changesOf, exportOf } from './version-views.js';
import { EMPTY, FleetVersions } from './versions.js';

const LONGEST_COMMENT = 1000;
const CALL_TIMEOUT_MS = { least: 500, most: 10_000 };
const STOP_MS = 1000;
const STOP_POLL_MS = 10;

/** The public `Fleet`. It also starts and stops this machine's `Member`. */
export class FleetService implements Fleet {
  readonly #settings: FleetSettings;
  readonly #store: FleetStore;
  readonly #local: LocalConfig;
  readonly #pusher: Pusher;
  readonly #pushes = new Map<string, { cancel: AbortController; ended: Promise<unknown> }>();
  #member: Member | undefined;

  constructor(
    options: FleetOptions,
    private readonly ports: Ports,
  ) {
    this.#settings = settingsOf(options);
    const { name, revertAfterMs } = this.#settings;
    // An endpoint that is silent must be given up on well before a push's deadline.
    const timeoutMs = Math.min(CALL_TIMEOUT_MS.most, Math.max(CALL_TIMEOUT_MS.least, revertAfterMs / 4));
    this.#store = new FleetStore(connectEtcd(options.etcd, timeoutMs), keysOf(name));
    this.#local = new LocalConfig(ports, name);
    ports.problems.add(new Joining(ports, this.#local, this.#settings));
    this.#pusher = new Pusher({
      ports,
      settings: this.#settings,
      store: this.#store,
      local: this.#local,
      presence: () => this.#member?.presence,
    });
  }

  get problems(): StatusProblem[] {
    return this.#member?.problems ?? [];
  }

  /** Waits for nothing, since a member serves from its own state with or without etcd. */
  start(): void {
    this.#member = new Member({
      ports: this.ports,
      settings: { ...this.#settings, machine: machineOf(this.ports.stateDir) },
      store: this.#store,
      local: this.#local,
      // A push that asks the members first does so under its own id with a digit added.
      isPushing: (id) => [...this.#pushes.keys()].some((own) => id.startsWith(own)),
    });
    this.#member.presence.start();
  }

  /** For when the local configuration may have changed. */
  reconcile(): void {
    this.#member?.reconcile();
  }

  async stop(): Promise<void> {
    const member = this.#member;
    const pushes = [...this.#pushes.values()];
    this.#member = undefined;
    for (const { cancel } of pushes) cancel.abort();
    const ended = Promise.allSettled(pushes.map((push) => push.ended));
    await within(STOP_MS, undefined, () => ended).catch(() => {});
    await member?.stop();
    // A push that still waits for etcd calls it again, to learn how it ended.
    for (this.#store.etcd.close(); this.#pushes.size > 0; this.#store.etcd.close()) await sleep(STOP_POLL_MS);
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
    const { who, progress } = origin;
    const ended = withFleetErrors(() =>
      this.#pusher.push(id, change, options, { signal, ...(who && { who }), ...(progress && { progress }) }),
    );
    this.#pushes.set(id, { cancel, ended });
    return ended.finally(() => {
      this.#pushes.delete(id);
      // If etcd could not be told that it has ended, the member does that once it can.
      this.reconcile();
    });
  }

  diff(change: FleetChange): Promise<CommitResult> {
    return withFleetErrors(() => this.#pusher.diff(change));
  }

  abort({ who }: Origin = {}): Promise<string> {
    return withFleetErrors(async () => {
      const push = await this.#store.read('push');
      if (push)
        await this.#store.abort(push.id, [`${who?.name ?? 'The service'} aborted it, on ${this.#settings.member}.`]);
      if (push && (await this.#store.read('current'))?.id !== push.id) return push.id;
      const message = 'No push is in progress. To undo one that is committed, run "sockctl fleet rollback".';
      throw new ExecutionError(ProblemCode.VersionConflict, message);
    });
  }

  status(): Promise<FleetStatus> {
    return withFleetErrors(async () => {
      const store = this.#store;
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
      const { name, member } = this.#settings;
      const version = current?.version ?? 0;
      return {
        name,
        member,
        version,
        push: push && { id: push.id, version: push.version, member: push.member, wave: push.wave, waves: push.waves },
        failure: lost
          ? { ...lost, time: lastHeardOf(lost.id, members) }
          : failure && { id: failure.id, time: failure.time, reasons: failure.reasons },
        members: members.statuses(version),
      };
    });
  }

  forget(member: string): Promise<void> {
    return withFleetErrors(() => this.#store.forget(member));
  }

  changes(version: number): Promise<VersionChanges> {
    return withFleetErrors(async () => changesOf(...(await (await this.#versions()).around(version)), this.ports));
  }

  export(version?: number): Promise<FleetExport> {
    return withFleetErrors(async () => {
      if (version !== undefined)
        return { version, ...exportOf(await (await this.#versions()).at(version), this.ports) };
      const current = await this.#store.read('current');
      const content = current ? await this.#store.document(current) : EMPTY;
      return { version: current?.version ?? 0, ...exportOf(content, this.ports) };
    });
  }

  async #versions(): Promise<FleetVersions> {
    return new FleetVersions(this.#store, (await this.#store.read('history'))?.versions ?? []);
  }

  history(): Promise<FleetVersion[]> {
    return withFleetErrors(async () => {
      const { versions = [] } = (await this.#store.read('history')) ?? {};
      return versions.map(({ version, time, who, member, comment, names, count }) => ({
        version,
        time,
        who,
        member,
        comment,
        names,
        count,
      }));
    });
  }
}

/** Nobody noted when a lost push ended, but a member that took part reported then. */
function lastHeardOf(id: string, members: MemberDirectory): string {
  const report = members.present.map((name) => members.reportOf(name)).find((one) => one?.part?.id === id);
  return new Date(report?.time ?? Date.now()).toISOString();
}

/** Gives what etcd's client throws as the fleet's own error. */
async function withFleetErrors<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof ExecutionError || error instanceof TypeError) throw error;
    throw new ExecutionError(ProblemCode.FleetUnavailable, `The fleet is out of reach. ${messageOf(error)}`);
  }
}
