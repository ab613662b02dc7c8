import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CommitResult } from '../config/api.js';
import type { CandidateBuilder } from '../config/candidate-builder.js';
import type { Candidate } from '../config/commit/candidate.js';
import { digestOf } from '../config/commit/contents.js';
import type { Origin } from '../config/commit/pipeline.js';
import { RecordsFile } from '../config/records/records-file.js';
import { withNotes } from '../config/request.js';
import { AT_START, type Source } from '../config/source.js';
import { SERVER, type VersionOptions } from '../config/versions.js';
import type { Ports } from '../core/ports.js';
import type { StatusProblem } from '../problems/problems.js';
import { failedWith, succeeded } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import type { ValueType } from '../records/definition.js';
import { ValueProblem } from '../records/value-problem.js';
import { mergeWrites } from '../state/store.js';
import { codeOf, messageOf } from '../support/thrown.js';
import { AcceptedValues, type FileChanges } from './accepted.js';

/** A file that is cut off drops names, so one that does must read the same again after this long. */
const SECOND_READING_MS = 1000;
const RETRY_MS = 10_000;
const MOST_NAMES_SHOWN = 50;
/** The digest of inputs that were refused, so that a start declares no record with their values. */
const REFUSED = 'refused_inputs';
/** These say nothing of the inputs. */
const PASSING_CODES: number[] = [ProblemCode.NotSaved, ProblemCode.Busy];

type Occasion = 'start' | 'change' | 'reload';

/** What came of the inputs that were last offered. */
type Outcome = { key: string } & ({ name: 'accepted' } | { name: 'refused'; message: string; retryAt: number });

class StillChangingError extends ExecutionError {}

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
    return [recordsFile, ...Array.from(files.declared.values(), (file) => file.templatePath)].flatMap(
      (one) => one ?? [],
    );
  }

  get problems(): StatusProblem[] {
    const { recordsFile } = this.ports.commits;
    const outcome = this.#outcome;
    const problems = this.#unknown.slice(0, MOST_NAMES_SHOWN).map(
      (name): StatusProblem => ({
        kind: 'unknown_record',
        subject: name,
        message: `${name}: ${recordsFile} names it, but no such record is declared, so it is skipped.`,
      }),
    );
    if (outcome?.name === 'refused')
      problems.push({
        kind: 'source_refused',
        subject: recordsFile ?? 'templates',
        message: outcome.message,
        quotesFile: true,
      });
    return [...problems, ...this.#accepted.drift];
  }

  upcoming(valueType: ValueType): unknown {
    const toData = (given: unknown): unknown => {
      const value = valueType.parse(given);
      return value instanceof ValueProblem ? undefined : valueType.toData(value);
    };
    return this.#atStart && this.#accepted.upcoming(this.#atStart, valueType.definition, toData);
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
      this.#refused('', file?.place(error) ?? error);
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

  reload({ force, comment }: { force: boolean; comment: string }, origin: Origin): Promise<CommitResult> {
    return this.#offer('reload', { comment }, origin, force);
  }

  /** Commits the inputs, if they are new. It needs the queue's turn, and gives false if it is to be called again. */
  async follow(): Promise<boolean> {
    const { commits, audit } = this.ports;
    const outcome = this.#outcome;
    if (outcome?.key === this.#key && (outcome.name === 'accepted' || outcome.retryAt > performance.now()))
      return outcome.name === 'accepted' || outcome.retryAt === Number.POSITIVE_INFINITY;
    if (commits.trials.current) return false;
    const call = { method: 'follow', params: undefined };
    try {
      const { changes, files } = await commits.counted({}, () =>
        this.#offer('change', { comment: 'the followed files changed' }, SERVER),
      );
      if (changes.length > 0 || files) audit.write(SERVER.who, call, succeeded(null));
      return true;
    } catch (error) {
      if (this.#outcome !== outcome && messageIn(this.#outcome) !== messageIn(outcome))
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
  get #key(): string {
    const { entries, elsewhere } = this.ports.records;
    return `${this.#digest} ${entries.size} ${elsewhere.size}`;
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
    const [digest, key] = [this.#digest, this.#key];
    let file: RecordsFile | undefined;
    try {
      file = this.#readFile();
      const { builder, changes } = this.#build(file, occasion);
      if (force) builder.forceFiles();
      const candidate = builder.validate();
      if (changes?.dropsNames) await sleep(SECOND_READING_MS);
      if (this.#digest !== digest)
        throw new StillChangingError(ProblemCode.Busy, 'The files changed while they were read. Try again.');
      const forgotten = store.table('meta').has(REFUSED) ? [[REFUSED, null] as [string, null]] : [];
      const writes = mergeWrites(changes?.writes ?? {}, { meta: forgotten });
      const result = await commits.commitCandidate(candidate, { ...options, writes }, origin);
      const skipped = (changes?.unknown ?? [])
        .slice(0, MOST_NAMES_SHOWN)
        .map((name) => `${name} is not declared, and is skipped.`);
      for (const note of occasion === 'reload' ? [] : [...skipped, ...builder.notes]) log.warn({}, note);
      this.#unknown = changes?.unknown ?? [];
      this.#outcome = { name: 'accepted', key };
      return withNotes(result, [...skipped, ...builder.notes]);
    } catch (thrown) {
      const error = file?.place(thrown) ?? thrown;
      if (thrown instanceof StillChangingError) throw thrown;
      const isLasting = this.#refused(key, error);
      if (isLasting && this.#hasState && store.table('meta').get(REFUSED) !== digest)
        await store.write({ meta: [[REFUSED, digest]] }).catch(() => {});
      throw error;
    } finally {
      this.ports.statusChanged();
    }
  }

  /** Tells whether the same inputs would be refused again. */
  #refused(key: string, error: unknown): boolean {
    const { commits, log } = this.ports;
    const isPassing =
      error instanceof ExecutionError && error.problems.some(({ code }) => PASSING_CODES.includes(code));
    const message = `The followed files were refused, and the last good ones are in use. ${commits.scrub(messageOf(error))}`;
    if (message !== messageIn(this.#outcome)) log.error({}, message);
    this.#outcome = {
      name: 'refused',
      key,
      message,
      retryAt: isPassing ? performance.now() + RETRY_MS : Number.POSITIVE_INFINITY,
    };
    return !isPassing;
  }
}

function messageIn(outcome: Outcome | undefined): string | undefined {
  return outcome?.name === 'refused' ? outcome.message : undefined;
}

function digestOfFile(path: string): string | undefined {
  try {
    return digestOf(fs.readFileSync(path));
  } catch (error) {
    return codeOf(error);
  }
}
