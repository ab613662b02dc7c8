import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { refuseUnknownKeys } from '../../support/options.js';
import { messageOf } from '../../support/thrown.js';
import { isoTimeOf } from '../../support/time.js';
import type { CommitResult, HoldRequest, ReleaseRequest } from '../api.js';
import { CandidateBuilder } from '../candidate-builder.js';
import { commitCandidate } from '../changes.js';
import { BackgroundTask } from '../commit/background.js';
import { FILE_PREFIX } from '../commit/history.js';
import type { Origin } from '../commit/pipeline.js';
import type { ConfigContext } from '../context.js';
import { deadlineFor, holdBy, withNotes } from '../request.js';
import { SERVER } from '../versions.js';
import { EVERYTHING, msLeftOf } from './holds.js';

/** How often what was kept out looks whether a trial has ended. */
const POLL_MS = 500;

/** Begins and ends holds, and takes what they kept out. `hold` and `release` need the queue's turn. */
export class HoldChanges {
  readonly #task: BackgroundTask;
  #isStarted = false;

  constructor(private readonly context: ConfigContext) {
    this.#task = new BackgroundTask(
      context.pipeline.queue,
      () => this.#dueInMs(),
      () => this.#endDue(),
    );
  }

  async hold(request: HoldRequest, origin: Origin): Promise<CommitResult> {
    const { pipeline, temporary, records, trials } = this.context;
    refuseUnknownKeys('hold', request, ['names', 'all', 'reason', 'forSeconds']);
    const { reason } = request;
    if (typeof reason !== 'string' || reason.trim() === '')
      throw new ExecutionError(ProblemCode.ValueRefused, 'A hold needs a reason.');
    const deadline = deadlineFor(request);
    const hold = holdBy(origin, records.scrub(reason), deadline);
    const keys = this.#keysOf(request);
    await pipeline.commit({ holds: new Map(keys.map((key) => [key, hold])) }, { signal: origin.signal });
    this.context.onStatusChange();
    const ending = temporary.list().filter(({ name }) => request.all || keys.includes(name));
    const result = this.#unchanged(
      ending.map(
        ({ name, entry, until }) =>
          `${entry === undefined ? '' : `The entry ${entry} of `}${name} was set for a time, and still goes back at ${until}.`,
      ),
    );
    const onTrial = trials.current ? ['A change is on trial, and a hold does not stop its undo.'] : [];
    return withNotes(deadline ? { ...result, until: isoTimeOf(deadline) } : result, onTrial);
  }

  async release(request: ReleaseRequest, origin: Origin): Promise<CommitResult> {
    const { holds, trials } = this.context;
    refuseUnknownKeys('release', request, ['names', 'all']);
    const stored = [...holds.stored.keys()];
    const keys = this.#keysOf(request, stored);
    const ended = stored.filter((key) => request.all || keys.includes(key) || keys.includes(holds.nameOf(key)));
    await this.#end(ended);
    const notes = keys.flatMap((key) => {
      if (holds.on(key)) return holds.describe(key);
      if (request.all) return ended.length > 0 ? [] : 'Nothing was held.';
      return ended.some((one) => holds.nameOf(one) === holds.nameOf(key))
        ? []
        : `${holds.subjectOf(key)} was not held.`;
    });
    notes.unshift(
      ...ended.map((key) => `The hold on ${key === EVERYTHING ? 'everything' : holds.subjectOf(key)} has ended.`),
    );
    if (this.#released.length === 0) return this.#unchanged(notes);
    if (trials.current) return this.#unchanged([...notes, 'What was kept out is taken once the trial has ended.']);
    return withNotes(await this.#takeKeptOut(origin), notes);
  }

  /** For when the holds may have changed. */
  watch(): void {
    this.#task.watch();
  }

  start(): void {
    this.#isStarted = true;
    this.watch();
  }

  stop(): void {
    this.#isStarted = false;
    this.watch();
  }

  /** The keys that have something kept out, and no hold any more. */
  get #released(): string[] {
    const { holds } = this.context;
    return [...holds.keptOut.keys()].filter((key) => !holds.on(holds.nameOf(key)));
  }

  #dueInMs(): number {
    const { holds, trials } = this.context;
    if (!this.#isStarted) return Number.POSITIVE_INFINITY;
    const waitMs = this.#released.length === 0 ? Number.POSITIVE_INFINITY : trials.current ? POLL_MS : 0;
    return [...holds.stored.values()].reduce((soonest, hold) => Math.min(soonest, msLeftOf(hold)), waitMs);
  }

  async #endDue(): Promise<void> {
    const { holds, trials, log } = this.context;
    const due = [...holds.stored].flatMap(([key, hold]) => (msLeftOf(hold) <= 0 ? key : []));
    try {
      await this.#end(due);
      for (const key of due) log.info({}, `The time of the hold on ${holds.subjectOf(key)} is up`);
      if (this.#released.length > 0 && !trials.current) await this.#takeKeptOut(SERVER);
    } catch (error) {
      log.debug({}, messageOf(error));
    }
  }

  async #end(keys: string[]): Promise<void> {
    if (keys.length === 0) return;
    await this.context.store.write({ holds: keys.map((key) => [key, null]) });
    this.watch();
    this.context.onStatusChange();
  }

  async #takeKeptOut(origin: Origin): Promise<CommitResult> {
    const { holds, log } = this.context;
    const builder = new CandidateBuilder(this.context, true);
    for (const key of this.#released) {
      if (key.startsWith(FILE_PREFIX)) builder.files.set(holds.subjectOf(key), {});
      else builder.restore(holds.nameOf(key), holds.keptOut.get(key)?.value ?? null, false);
    }
    builder.asSource();
    try {
      const result = await commitCandidate(this.context, builder.validate(), { comment: 'a hold ended' }, origin);
      holds.refusal = undefined;
      return result;
    } catch (error) {
      const refusal = `It was refused, and will be tried again. ${messageOf(error)}`;
      if (!holds.refusal) log.error({}, `A hold has ended, but what it kept out is not in use. ${refusal}`);
      holds.refusal = refusal;
      this.context.onStatusChange();
      const lead = { code: ProblemCode.ValueRefused, message: 'The hold has ended, but what it kept out was refused.' };
      throw error instanceof ExecutionError ? new ExecutionError([lead, ...error.problems]) : error;
    }
  }

  /** @param known keys that may be named though nothing of their name is declared */
  #keysOf({ names = [], all = false }: ReleaseRequest, known: string[] = []): string[] {
    const { records, files } = this.context;
    if (!Array.isArray(names) || all === names.length > 0)
      throw new ExecutionError(ProblemCode.ValueRefused, 'Give either the names of records or files, or all.');
    if (all) return [EVERYTHING];
    return names.map((name) => {
      const record = (records.find(name) ?? records.findElsewhere(name))?.name;
      const file = name.replace(FILE_PREFIX, '');
      const key = record ?? (files.find(file) || known.includes(FILE_PREFIX + file) ? FILE_PREFIX + file : name);
      if (record || key !== name || files.find(file) || known.includes(name)) return key;
      const hint = files.hintOn(name) || records.suggest(name);
      throw new ExecutionError(ProblemCode.RecordNotFound, `${name}: there is no such record or managed file.${hint}`);
    });
  }

  #unchanged(notes: string[]): CommitResult {
    return withNotes({ version: this.context.history.version, changes: [], restartRequired: [] }, notes);
  }
}
