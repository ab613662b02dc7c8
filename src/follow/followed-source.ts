import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CommitResult } from '../config/api.js';
import type { CandidateBuilder } from '../config/candidate-builder.js';
import type { Candidate } from '../config/commit/candidate.js';
import { digestOf } from '../config/commit/contents.js';
import type { Origin } from '../config/commit/pipeline.js';
import { RecordsFile } from '../config/records/records-file.js';
import { withNotes } from '../config/request.js';
import { AT_START, type ReloadOptions, type Source } from '../config/source.js';
import { SERVER, type VersionOptions } from '../config/versions.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { failedWith, succeeded } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { ValueType } from '../records/definition.js';
import { mergeWrites } from '../state/store.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { AcceptedValues, type FileChanges } from './accepted.js';

/** A file that may be half written must read the same again after this long. */
const SECOND_READING_MS = 1000;
const RETRY_MS = 2000;
const MOST_NAMES_SHOWN = 50;
/** The digest of inputs that were refused, so that a start declares no record with their values. */
const REFUSED = 'refused_inputs';
const SOURCE = 'follow';
/** These say nothing of the inputs. */
const PASSING_CODES: number[] = [ProblemCode.NotSaved, ProblemCode.Busy];

type Occasion = 'start' | 'change' | 'reload';

/** What came of the inputs that were last offered. */
interface Outcome {
  key: string;
  refusal?: string;
  /** Only a refusal that says nothing of the inputs is tried again unasked. */
  retryAt?: number;
  /** The digest of the inputs, if a bake began for them. */
  baked?: string;
}

/** Makes the records file and the templates the truth: each change to them is one commit. */
export class FollowedSource implements Source {
  readonly #accepted: AcceptedValues;
  /** What records are declared with. */
  readonly #atStart: RecordsFile | undefined;
  #outcome: Outcome | undefined;
  #unknown: string[] = [];
  /** The service has had no time to start what its health checks test. */
  #isStarting = false;

  constructor(
    private readonly ports: Ports,
    private readonly bakeMs: number | undefined,
  ) {
    const { trials } = ports.commits;
    this.#accepted = new AcceptedValues(ports);
    ports.commits.join(this.#accepted);
    try {
      this.#atStart =
        this.#wasRefused || trials.isRunning || trials.current?.stored.source ? undefined : this.#readFile();
    } catch (error) {
      if (!this.#hasState) throw error;
    }
  }

  get paths(): string[] {
    const { recordsFile, files } = this.ports.commits;
    const templates = files.declared.flatMap((file) => file.templatePath ?? []);
    return recordsFile === undefined ? templates : [recordsFile, ...templates];
  }

  get problems(): StatusProblem[] {
    const { recordsFile } = this.ports.commits;
    const { refusal, baked } = this.#outcome ?? {};
    const message = refusal ?? (baked && this.#undone(baked)?.refusal);
    const problems = this.#unknown.map(
      (name): StatusProblem => ({
        kind: 'unknown_record',
        subject: name,
        message: `${name}: ${recordsFile} names it, but no such record is declared, so it is skipped.`,
      }),
    );
    if (message)
      problems.push({ kind: 'source_refused', subject: recordsFile ?? 'templates', message, quotesFile: true });
    return [...problems, ...this.#accepted.drift];
  }

  upcoming(valueType: ValueType): unknown {
    // A record that waits for a restart has no other chance to take its value.
    if (this.#needsBake(this.#atStart) && valueType.definition.update !== 'restart') return undefined;
    return this.#atStart && this.#accepted.upcoming(this.#atStart, valueType);
  }

  check(): Candidate {
    const hasState = this.#hasState;
    let file: RecordsFile | undefined;
    this.ports.commits.files.check(hasState);
    try {
      file = this.#readFile();
      return this.#build(file, 'start').builder.validate();
    } catch (error) {
      if (!hasState) throw file?.place(error) ?? error;
      // The process that follows the files makes a problem of it.
      this.ports.log.warn({}, this.#sentenceOn(file?.place(error) ?? error));
      return {};
    }
  }

  /** Inputs that were refused before, or need a bake, are left to `follow`, where a failure undoes them. */
  async start(): Promise<boolean> {
    const { trials, files, recordsFile } = this.ports.commits;
    const isUnread = recordsFile !== undefined && !this.#atStart;
    this.#isStarting = this.#needsBake(this.#atStart, isUnread || files.changedTemplates().size > 0);
    if (this.#isStarting || this.#wasRefused || trials.current) return false;
    const hasState = this.#hasState;
    try {
      await this.#offer('start', { ...AT_START, comment: 'the followed files, at start-up' }, SERVER);
      return true;
    } catch (error) {
      if (hasState) return false;
      throw error;
    }
  }

  async startFor(): Promise<void> {
    await this.follow();
  }

  reload({ force, ...options }: ReloadOptions, origin: Origin): Promise<CommitResult> {
    return options.dryRun ? this.#preview(force, options, origin) : this.#offer('reload', options, origin, force);
  }

  /** Unlike an offer, it leaves no outcome behind. */
  async #preview(force: boolean, options: VersionOptions, origin: Origin): Promise<CommitResult> {
    const file = this.#readFile();
    try {
      const { builder } = this.#build(file, 'reload');
      if (force) builder.forceFiles();
      const candidate = { ...builder.validate(), pinsDefaults: true };
      return withNotes(await this.ports.commits.commitCandidate(candidate, options, origin), builder.notes);
    } catch (error) {
      throw file?.place(error) ?? error;
    }
  }

  /** Commits the inputs, if they are new. It needs the queue's turn, and gives false if it is to be called again. */
  async follow(): Promise<boolean> {
    const { commits, audit } = this.ports;
    const { key, refusal, retryAt } = this.#outcome ?? {};
    const [digest, isStarting] = [this.#digest, this.#isStarting];
    this.#isStarting = false;
    if (key === this.#keyOf(digest) && (retryAt ?? Infinity) > performance.now()) return retryAt === undefined;
    if (commits.trials.current) return false;
    const undone = this.#undone(digest);
    if (undone?.waitMs) {
      this.#outcome = { key: this.#keyOf(digest), refusal: undone.refusal, retryAt: performance.now() + undone.waitMs };
      this.ports.statusChanged();
    }
    if (undone?.waitMs || isStarting) return false;
    const call = { method: 'follow', params: undefined };
    try {
      const { changes, files } = await commits.counted({}, () =>
        this.#offer('change', { comment: 'the followed files changed' }, SERVER),
      );
      if (changes.length > 0 || files) audit.write(SERVER.who, call, succeeded(null));
      return !this.#outcome?.baked;
    } catch (error) {
      if (this.#outcome?.refusal !== refusal)
        audit.write(SERVER.who, call, failedWith({ code: ProblemCode.ValueRefused, message: messageOf(error) }));
      return false;
    }
  }

  get #hasState(): boolean {
    const { store, commits } = this.ports;
    return commits.version > 0 || store.table('meta').has('records_file') || store.table('templates').size > 0;
  }

  get #wasRefused(): boolean {
    const digest = this.#digest;
    return this.ports.store.table('meta').get(REFUSED) === digest || this.#undone(digest) !== undefined;
  }

  /** The first configuration needs none, and nor does a file that was accepted before. */
  #needsBake(file: RecordsFile | undefined, hasOtherNews = false): boolean {
    if (!this.bakeMs || !this.#hasState) return false;
    return hasOtherNews || (!!file && file.digest !== this.ports.store.table('meta').get('records_file'));
  }

  #undone(digest: string): { refusal: string; waitMs: number } | undefined {
    const undone = this.ports.bakes.undone({ name: SOURCE, key: digest });
    if (!undone) return undefined;
    const next = Number.isFinite(undone.waitMs)
      ? 'They will be tried again.'
      : 'Change them, or run "sockctl config reload".';
    return { refusal: `${this.#sentenceOn(`Their bake failed. ${undone.reason}`)}\n${next}`, waitMs: undone.waitMs };
  }

  get #digest(): string {
    return digestOf(this.paths.map(digestOfFile).join());
  }

  /** A name that was unknown may since have been declared, here or by another process. */
  #keyOf(digest: string): string {
    const { entries, elsewhere } = this.ports.records;
    return [digest, entries.size, ...elsewhere.keys()].join();
  }

  #readFile(): RecordsFile | undefined {
    const { commits, records } = this.ports;
    const file = commits.recordsFile === undefined ? undefined : new RecordsFile(commits.recordsFile, records);
    if (!file?.isEmpty) return file;
    const message = `${commits.recordsFile}: it is empty. To send every record back to its default, write "records: {}".`;
    throw new ExecutionError(ProblemCode.ValueRefused, message);
  }

  #build(file: RecordsFile | undefined, occasion: Occasion): { builder: CandidateBuilder; changes?: FileChanges } {
    const { commits } = this.ports;
    const builder = commits.newBuilder(true);
    const changes = file && this.#accepted.addChanges(file, builder, occasion === 'reload');
    if (occasion === 'reload') builder.readTemplates();
    else if (occasion === 'start') builder.nameFiles(commits.files.changedTemplates());
    else builder.useTemplates(commits.files.changedTemplates());
    builder.asSource();
    return { builder, changes };
  }

  async #offer(occasion: Occasion, options: VersionOptions, origin: Origin, force = false): Promise<CommitResult> {
    const { commits, store, log } = this.ports;
    const digest = this.#digest;
    const key = this.#keyOf(digest);
    let file: RecordsFile | undefined;
    try {
      file = this.#readFile();
      const { builder, changes } = this.#build(file, occasion);
      if (force) builder.forceFiles();
      const candidate = { ...builder.validate(), pinsDefaults: true };
      const hasNewTemplates = commits.files.changedTemplates().size > 0;
      const mayBeCutOff = file?.endsInLine || hasNewTemplates;
      if (changes?.dropsNames || (mayBeCutOff && occasion !== 'start')) await sleep(SECOND_READING_MS);
      if (this.#digest !== digest)
        throw new ExecutionError(ProblemCode.Busy, 'The files changed while they were read. Try again.');
      const writes = mergeWrites(
        changes?.writes ?? {},
        { meta: [[REFUSED, null]] },
        store.table('bakes').has(SOURCE) ? { bakes: [[SOURCE, null]] } : {},
      );
      const isBaked = this.#needsBake(file, hasNewTemplates || occasion === 'reload');
      const bake =
        options.bake ?? (isBaked ? { ms: this.bakeMs as number, source: { name: SOURCE, key: digest } } : undefined);
      // A full disk must not have hooks and commands run and undone at each attempt.
      if (occasion !== 'start') await store.checkWritable(writes);
      const result = await commits.commitCandidate(candidate, { ...options, bake, writes }, origin);
      this.#unknown = changes?.unknown.slice(0, MOST_NAMES_SHOWN) ?? [];
      this.#outcome = result.bake && bake?.source ? { key, baked: digest, retryAt: 0 } : { key };
      const notes = [...this.#unknown.map((name) => `${name} is not declared, and is skipped.`), ...builder.notes];
      if (occasion !== 'reload')
        for (const note of [...notes, ...((result.bake && result.notes) || [])]) log.warn({}, note);
      return withNotes(result, notes);
    } catch (thrown) {
      const error = file?.place(thrown) ?? thrown;
      if (this.#digest === digest) await this.#refused(digest, error);
      throw error;
    } finally {
      this.ports.statusChanged();
    }
  }

  async #refused(digest: string, error: unknown): Promise<void> {
    const { store, log } = this.ports;
    const isPassing =
      error instanceof ExecutionError && error.problems.some(({ code }) => PASSING_CODES.includes(code));
    const refusal = this.#sentenceOn(error);
    if (refusal !== this.#outcome?.refusal) log.error({}, refusal);
    this.#outcome = { key: this.#keyOf(digest), refusal, ...(isPassing && { retryAt: performance.now() + RETRY_MS }) };
    if (!isPassing && this.#hasState && store.table('meta').get(REFUSED) !== digest)
      await store.write({ meta: [[REFUSED, digest]] }).catch(() => {});
  }

  #sentenceOn(error: unknown): string {
    return `The followed files were refused, and the last good ones are in use. ${this.ports.commits.scrub(messageOf(error))}`;
  }
}

function digestOfFile(path: string): string | undefined {
  try {
    return digestOf(fs.readFileSync(path));
  } catch (error) {
    return codeOf(error);
  }
}
