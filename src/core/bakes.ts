// A bake is a trial whose judge is the service's own health.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoredVersion } from '../config/commit/history.js';
import type { Judge, StoredTrial, Trial } from '../config/commit/trials.js';
import type { CommitPath } from '../config/commit-path.js';
import type { BakeRequest, PreparedBake } from '../config/versions.js';
import { mergeWrites, type Store, type Writes } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import { type Deadline, deadlineIn, isoTimeOf, msLeft } from '../support/time.js';
import { baselineOf, type Harm, Observation, type Observed } from './observation.js';
import type { Server } from './server.js';

const LOOK_MS = 1000;
const FIRST_RETRY_MS = 10_000;
const SLOWEST_RETRY_MS = 600_000;
const ENDED = 'The service ended or hung before the bake did.';
const CLOSED = 'The service was closed before the bake had ended.';

interface StoredBake extends StoredTrial {
  ends: Deadline;
  passing: string[];
  /** The process that led has closed cleanly, and left the bake to the next. */
  is_handed_over?: boolean;
}

/** Why the latest change from a source was undone. It is stored as a crash when the bake begins, in case it is one. */
interface Verdict extends Omit<Harm, 'output'> {
  key: string;
  failures: number;
  retry?: Deadline;
}

interface Watch {
  observation: Observation;
  crashed: AbortSignal;
}

interface Dependencies extends Observed {
  commits: CommitPath;
  server: Server;
  store: Store;
  log: Logger;
  onStatusChange(listener: () => void): void;
}

export class Bakes {
  readonly #verdicts: ReadonlyMap<string, Verdict>;
  #isServing = false;
  #running: { id: string; stopper: AbortController; ended: Promise<void> } | undefined;
  /** It began before the commit in progress, whose hooks may do the harm. */
  #early: Watch | undefined;
  readonly #judge: Judge = {
    idField: 'bake',
    inherits: (trial) => storedOf(trial).is_handed_over === true,
    onGiveWay: (trial) => this.#saveVerdict(trial, undefined),
    rollbackWrites: ({ stored: { source } }) =>
      verdictRow(source, { kind: 'crash', reason: 'An operator rolled it back.', failures: 0 }),
    describe: (trial) =>
      `Version ${trial.undoTo + 1} is baking until ${isoTimeOf(storedOf(trial).ends)}. Wait for that, or roll it back.`,
    undoComment: (trial) =>
      `version ${trial.undoTo + 1} was undone in its bake. ${trial.reason ?? (storedOf(trial).is_handed_over ? CLOSED : ENDED)}`,
    status: (trial) => ({ bake: { version: trial.undoTo + 1, until: isoTimeOf(storedOf(trial).ends) } }),
  };

  constructor(private readonly ports: Dependencies) {
    this.#verdicts = ports.store.table('bakes');
    ports.commits.trials.addJudge(this.#judge);
    ports.onStatusChange(() => this.#followTrial());
    ports.server.whileServing(async (cleanups) => {
      this.#isServing = true;
      cleanups.push(() => this.#close());
      await this.#markHandedOver(false);
      this.#followTrial();
    });
  }

  async prepare({ ms, source }: BakeRequest, writes: Writes): Promise<PreparedBake> {
    const { store } = this.ports;
    const { passing, failing } = await baselineOf(this.ports);
    const notes = failing.map((name) => `The health check ${name} failed before this change, so it gives no verdict.`);
    if (passing.length === 0)
      notes.push('There is no health check to judge by, so only a stall or a crash will undo this change.');
    const earlier = source && this.#verdicts.get(source.name);
    const failures = earlier?.key === source?.key ? (earlier?.failures ?? 0) : 0;
    const onKeep = source ? mergeWrites(writes, verdictRow(source, null)) : {};
    // Saved ahead of the commit, since a hook may end the process.
    if (source) await store.write(verdictRow(source, { kind: 'crash', reason: ENDED, failures }));
    const early = this.#watch(passing);
    this.#early = early;
    const terms: PreparedBake['terms'] = {
      judge: this.#judge,
      id: randomBytes(6).toString('hex'),
      ms: Number.POSITIVE_INFINITY,
      fields: () => ({ ends: deadlineIn(ms), passing, source, on_keep: onKeep }),
      writes: (begins) => (!source ? writes : begins ? {} : onKeep),
    };
    const attend = async (commit: Promise<unknown>): Promise<void> => {
      await commit.catch(async () => {
        const { crash } = early.observation;
        if (source)
          await store.write(verdictRow(source, crash ? { ...crash, failures } : (earlier ?? null))).catch(() => {});
      });
      this.#followTrial();
      this.#early?.observation.stop();
      this.#early = undefined;
    };
    return { terms, notes, attend };
  }

  /** Why this change from a source was undone, if it was, and how long the source is to wait. After a crash, for ever. */
  undone({ name, key }: NonNullable<BakeRequest['source']>): { reason: string; waitMs: number } | undefined {
    const verdict = this.#verdicts.get(name);
    if (verdict?.key !== key || this.#trial?.stored.source?.name === name) return undefined;
    return {
      reason: verdict.reason,
      waitMs: verdict.retry ? Math.max(0, msLeft(verdict.retry)) : Number.POSITIVE_INFINITY,
    };
  }

  get #trial(): Trial | undefined {
    const trial = this.ports.commits.trials.current;
    return trial?.judge === this.#judge ? trial : undefined;
  }

  #followTrial(): void {
    const trial = this.#isServing && this.ports.commits.trials.isRunning ? this.#trial : undefined;
    if (trial?.id === this.#running?.id) return;
    this.#running?.stopper.abort();
    const stopper = new AbortController();
    this.#running = trial && { id: trial.id as string, stopper, ended: this.#judgeTrial(trial, stopper.signal) };
  }

  #watch(passing: string[]): Watch {
    const crashed = new AbortController();
    return { observation: new Observation(this.ports, passing, () => crashed.abort()), crashed: crashed.signal };
  }

  /** It never rejects. */
  async #judgeTrial(trial: Trial, signal: AbortSignal): Promise<void> {
    const { commits, store, log } = this.ports;
    const version = trial.undoTo + 1;
    const { ends, passing, on_keep = {} } = storedOf(trial);
    const { observation, crashed } = this.#early ?? this.#watch(passing);
    this.#early = undefined;
    const wake = AbortSignal.any([signal, crashed]);
    try {
      for (let isLast = false; !isLast || observation.isInDoubt; ) {
        const waitMs = isLast ? LOOK_MS : Math.max(0, Math.min(LOOK_MS, msLeft(ends)));
        await sleep(Math.ceil(waitMs), undefined, { ref: false, signal: wake }).catch(() => {});
        isLast = msLeft(ends) <= 0;
        const seen = signal.aborted ? undefined : await observation.look();
        // A close fails the checks, but does not excuse the stall that a supervisor answered with it.
        const harm = signal.aborted ? observation.crash : seen;
        if (harm) return await this.#fail(trial, harm);
        if (signal.aborted) return;
      }
      const row = store.table<StoredVersion>('history').get(String(version));
      const writes = mergeWrites(on_keep, row ? { history: [[String(version), { ...row, baked: true }]] } : {});
      await commits.exclusively(() => commits.trials.keep(trial.id, writes));
      log.info({ version }, 'The bake has ended, and the change is kept');
    } catch (error) {
      await this.#fail(trial, { kind: 'check', reason: `It could not be kept. ${messageOf(error)}` });
    } finally {
      observation.stop();
    }
  }

  async #fail(trial: Trial, { output, ...harm }: Harm): Promise<void> {
    if (output) this.ports.log.warn({ output }, harm.reason);
    await this.#saveVerdict(trial, harm);
    await this.ports.commits.trials.fail(trial.id as string, harm.reason);
  }

  /** With no harm, the source may try again at once. If this cannot be saved, the bake counts as a crash. */
  async #saveVerdict({ stored: { source } }: Trial, harm: Harm | undefined): Promise<void> {
    const earlier = source && this.#verdicts.get(source.name);
    if (!source || !earlier) return;
    const { failures } = earlier;
    const retry = harm?.kind === 'check' && deadlineIn(Math.min(FIRST_RETRY_MS * 2 ** failures, SLOWEST_RETRY_MS));
    const verdict = harm ? { ...harm, failures: failures + 1, ...(retry && { retry }) } : null;
    await this.ports.store.write(verdictRow(source, verdict)).catch(() => {});
  }

  /** While it is handed over, a source's verdict is that of a clean close, in case no process takes it. */
  #markHandedOver(isHandedOver: boolean): Promise<void> {
    const { commits, store } = this.ports;
    return commits.exclusively(async () => {
      const stored = commits.trials.isRunning && this.#trial?.stored;
      if (!stored) return;
      const { source } = stored;
      const failures = (source && this.#verdicts.get(source.name)?.failures) ?? 0;
      const verdict = verdictRow(source, isHandedOver ? null : { kind: 'crash', reason: ENDED, failures });
      const pending = { ...stored, is_handed_over: isHandedOver };
      await store.write({ meta: [['pending', pending]], ...verdict }).catch(() => {});
    });
  }

  /** A managed program keeps running without us, so a bake that nobody inherits is undone now. */
  async #close(): Promise<void> {
    const { commits, processes } = this.ports;
    const running = this.#running;
    this.#isServing = false;
    this.#followTrial();
    await running?.ended;
    const trial = commits.trials.isRunning ? this.#trial : undefined;
    if (!trial) return;
    await this.#markHandedOver(true);
    const heirs = (await processes.list()).filter(({ role, isResponding }) => role === 'follower' && isResponding);
    if (heirs.length === 0) await commits.trials.fail(trial.id as string, CLOSED);
  }
}

function verdictRow(source: StoredTrial['source'], verdict: Omit<Verdict, 'key'> | null): Writes {
  return source ? { bakes: [[source.name, verdict && { key: source.key, ...verdict }]] } : {};
}

function storedOf({ stored }: Trial): StoredBake {
  return stored as StoredBake;
}
