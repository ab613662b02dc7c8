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
/** These say nothing of the inputs. */
const PASSING_CODES: number[] = [ProblemCode.NotSaved, ProblemCode.Busy];

type Occasion = 'start' | 'change' | 'reload';

/** What came of the inputs that were last offered. */
interface Outcome {
  key: string;
  refusal?: string;
  /** Only a refusal that says nothing of the inputs is tried again unasked. */
  retryAt?: number;
}

/** Makes the records file and the templates the truth: each change to them is one commit. */
export class FollowedSource implements Source {
  readonly #accepted: AcceptedValues;
  /** What records are declared with. */
  readonly #atStart: RecordsFile | undefined;
  #outcome: Outcome | undefined;
  #unknown: string[] = [];

  constructor(private readonly ports: Ports) {
    this.#accepted = new AcceptedValues(ports);
    try {
      this.#atStart = this.#wasRefused || ports.commits.trials.isRunning ? undefined : this.#readFile();
    } catch (error) {
      if (!this.#hasState) throw error;
    }
  }

  get paths(): string[] {
    const { recordsFile, files } = this.ports.commits;
    const templates = [...files.declared.values()].flatMap((file) => file.templatePath ?? []);
    return recordsFile === undefined ? templates : [recordsFile, ...templates];
  }

  get problems(): StatusProblem[] {
    const { recordsFile } = this.ports.commits;
    const message = this.#outcome?.refusal;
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

  /** Inputs that were refused before are left to `follow`, where a failed `apply` undoes them. */
  async start(): Promise<boolean> {
    if (this.#wasRefused || this.ports.commits.trials.current) return false;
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
    return this.#offer('reload', options, origin, force);
  }

  /** Commits the inputs, if they are new. It needs the queue's turn, and gives false if it is to be called again. */
  async follow(): Promise<boolean> {
    const { commits, audit } = this.ports;
    const { key, refusal, retryAt } = this.#outcome ?? {};
    if (key === this.#keyOf(this.#digest) && (retryAt ?? Infinity) > performance.now()) return retryAt === undefined;
    if (commits.trials.current) return false;
    const call = { method: 'follow', params: undefined };
    try {
      const { changes, files } = await commits.counted({}, () =>
        this.#offer('change', { comment: 'the followed files changed' }, SERVER),
      );
      if (changes.length > 0 || files) audit.write(SERVER.who, call, succeeded(null));
      return true;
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
    return this.ports.store.table('meta').get(REFUSED) === this.#digest;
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
    builder.leaveOutHeld();
    return { builder, ...(changes && { changes }) };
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
      const mayBeCutOff = file?.endsInLine || commits.files.changedTemplates().size > 0;
      if (changes?.dropsNames || (mayBeCutOff && occasion !== 'start')) await sleep(SECOND_READING_MS);
      if (this.#digest !== digest)
        throw new ExecutionError(ProblemCode.Busy, 'The files changed while they were read. Try again.');
      const writes = mergeWrites(changes?.writes ?? {}, { meta: [[REFUSED, null]] });
      // A full disk must not have hooks and commands run and undone at each attempt.
      if (occasion !== 'start') await store.checkWritable(writes);
      const result = await commits.commitCandidate(candidate, { ...options, writes }, origin);
      this.#unknown = changes?.unknown.slice(0, MOST_NAMES_SHOWN) ?? [];
      this.#outcome = { key };
      const notes = [...this.#unknown.map((name) => `${name} is not declared, and is skipped.`), ...builder.notes];
      if (occasion !== 'reload') for (const note of notes) log.warn({}, note);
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
