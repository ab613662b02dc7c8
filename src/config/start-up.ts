import type { ManagedFile } from '../programs/managed-file.js';
import { ExecutionError } from '../protocol/errors.js';
import type { Value } from '../support/values.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { Candidate, FileTarget } from './commit/candidate.js';
import type { StoredVersion } from './commit/history.js';
import { problemsOf } from './commit/step.js';
import type { ConfigContext } from './context.js';
import { endDueValues } from './expiry.js';
import { RecordsFile } from './records/records-file.js';
import { SERVER, type VersionOptions } from './versions.js';

/** A program may not be running yet, so a failed `apply` or `verify` is reported and undoes nothing. */
const AT_START: VersionOptions = { noUndoFrom: 'apply', occasion: 'At start-up' };

/** Brings the service and its files in line with the stored state, the records file and the templates. */
export class StartUp {
  /** What start-up will commit, known early so that records are declared with it. */
  #file: RecordsFile | undefined;
  #undone: Map<string, Value | null> | undefined;
  /** The values that come back because their time is up: those undone, and those that a temporary one replaced. */
  #returning: Map<string, Value | null>;
  #readsTemplates = true;

  constructor(private readonly context: ConfigContext) {
    const { records, values, temporary, history, confirmation, recordsFile } = context;
    const { overdue } = confirmation;
    this.#file = this.#changedFile(recordsFile);
    this.#undone = overdue && history.valuesAt(overdue.undo_to);
    const ended = new Map(this.#mustWait ? [] : temporary.due.map(([name, { value }]) => [name, value]));
    this.#returning = new Map([...ended, ...(this.#undone ?? [])]);
    records.initialValues = {
      stored: (definition) => values.storedFor(definition),
      upcoming: (definition) => {
        const { name, renamedFrom = name } = definition;
        return this.#file?.valueOf(definition) ?? this.#returning.get(this.#returning.has(name) ? name : renamedFrom);
      },
    };
  }

  /** Finds what would stop a start, and touches nothing. */
  check(): void {
    this.#maskFormerSecrets();
    try {
      if (this.#file) this.#candidate(this.#file, []);
    } catch (error) {
      throw this.#file?.place(error);
    }
    this.context.programs.load();
  }

  /** Runs each program's `check` on what a start would install. Gives a note on each that could not see that. */
  async runChecks(): Promise<string[]> {
    const { programs, pipeline } = this.context;
    const files = new Map<string, FileTarget>();
    for (const [name, { file }] of programs.files) {
      const isUnpushed = !file.templatePath && programs.stored.pushed(name) === undefined;
      files.set(name, { ...this.#targetOf(file), content: isUnpushed ? await file.read() : undefined, force: true });
    }
    const report = await pipeline.commit({ ...this.#candidate(this.#file, []), files }, { dryRun: true });
    const notes: string[] = [];
    for (const program of programs.all.filter(({ checks }) => checks === 'in place')) {
      await program.run('check', new AbortController().signal).catch((error) => {
        const problems = problemsOf(error, `${program.name}: check`);
        throw new ExecutionError(problems.map(({ code, message }) => ({ code, message: programs.scrub(message) })));
      });
      if (program.files.some(({ name }) => report.files.some((changed) => changed.name === name))) {
        notes.push(
          `${program.name}: its check has no {dir}, so it saw the files as they are, and not as a start would write them.`,
        );
      }
    }
    return notes;
  }

  async run(): Promise<void> {
    const { programs, pipeline, confirmation, renames, temporary, log } = this.context;
    await renames.save();
    await programs.sweep();
    pipeline.recovery.start();
    confirmation.start();
    if (this.#undone) await confirmation.expire();
    await pipeline.exclusively(() => this.#commitFiles(this.#file));
    await pipeline.exclusively(() => this.#endDueValues());
    temporary.start();
    this.#forgetUpcoming();
    const waiting =
      confirmation.pending && this.#readsTemplates
        ? [...programs.files.values()].filter((state) => state.changedTemplate)
        : [];
    for (const { file } of waiting) {
      log.warn({}, `${file.templatePath} has changed, but a push awaits confirmation. Reload it once that is settled.`);
    }
  }

  /** For a follower. If it leads later, that is no restart, so it reads no file that has changed meanwhile. */
  leaveToLeader(): void {
    this.#forgetUpcoming();
    this.#readsTemplates = false;
  }

  /** Commits the records file and the templates for another process that starts, if they have changed. */
  runFor(recordsFile: string | undefined): Promise<void> {
    const { pipeline, programs } = this.context;
    return pipeline.exclusively(async () => {
      this.#readsTemplates = true;
      const file = this.#changedFile(recordsFile);
      if (file || [...programs.files.values()].some((state) => state.changedTemplate)) await this.#commitFiles(file);
    });
  }

  #maskFormerSecrets(): void {
    const { store, records, renames } = this.context;
    if (records.secrets.length === 0) return;
    for (const { changes } of store.table<StoredVersion>('history').values()) {
      for (const [name, from] of changes) {
        const entry = records.entries.get(renames.declaredName(name));
        if (entry?.definition.secret) records.keepMasking(entry, from);
      }
    }
  }

  #forgetUpcoming(): void {
    this.#file = this.#undone = undefined;
    this.#returning.clear();
  }

  #changedFile(path: string | undefined): RecordsFile | undefined {
    const { records, log } = this.context;
    const file = path === undefined ? undefined : new RecordsFile(path, records);
    if (!file || !this.#isNew(file)) return undefined;
    if (!this.#mustWait) return file;
    log.warn({}, 'The records file has changed, but a push awaits confirmation. Reload it once that is settled.');
    return undefined;
  }

  #isNew(file: RecordsFile): boolean {
    return file.digest !== this.context.store.table('meta').get('records_file');
  }

  #commitFiles(file: RecordsFile | undefined): Promise<void> {
    const commitsFile = file && this.#isNew(file) && !this.context.confirmation.pending;
    return commitsFile ? this.#commitFile(file) : this.#commitPrograms();
  }

  get #mustWait(): boolean {
    const { pending, overdue } = this.context.confirmation;
    return pending !== undefined && !overdue;
  }

  async #endDueValues(): Promise<void> {
    const { temporary, records, pipeline } = this.context;
    await endDueValues(this.context, AT_START);
    // The records were declared with the values that were to return, so where that was refused they go back.
    const refused = temporary.due
      .flatMap(([name]) => records.entries.get(name) ?? [])
      .filter((entry) => entry.value !== entry.committed);
    if (refused.length === 0) return;
    const values = new Map(refused.map((entry) => [entry.name, entry.isSet ? entry.committed : null]));
    await pipeline.commit({ records: values, ends: temporary.ends }, { ...AT_START, noUndoFrom: 'prepare' });
  }

  /** The templates may need the file's values and the other way round, so they are one change. */
  async #commitFile(file: RecordsFile): Promise<void> {
    const { programs, versions } = this.context;
    const options: VersionOptions = {
      ...AT_START,
      comment: 'the records file, at start-up',
      meta: [['records_file', file.digest]],
    };
    try {
      await versions.commit(
        this.#candidate(
          file,
          programs.all.flatMap(({ files }) => files),
        ),
        options,
        SERVER,
      );
    } catch (error) {
      throw file.place(error);
    }
  }

  /** One at a time, so that a program whose files are refused keeps no other from its own. */
  async #commitPrograms(): Promise<void> {
    const { programs, versions, pipeline } = this.context;
    for (const program of programs.all) {
      const files = new Map(program.files.map((file) => [file.name, this.#targetOf(file)]));
      await versions
        .commit({ files }, { ...AT_START, comment: 'a changed template, at start-up' }, SERVER)
        .catch((error) => programs.failToStart(program, error, pipeline.recovery));
    }
  }

  #candidate(recordsFile: RecordsFile | undefined, files: readonly ManagedFile[]): Candidate {
    const builder = new CandidateBuilder(this.context, true);
    for (const file of files) builder.files.set(file.name, this.#targetOf(file));
    if (!recordsFile) return builder.candidate;
    recordsFile.addTo(builder);
    return builder.validate();
  }

  #targetOf({ name }: ManagedFile): FileTarget {
    const state = this.context.programs.files.get(name);
    const source = !this.#readsTemplates || this.#mustWait || state?.heldBecause ? undefined : state?.changedTemplate;
    return source === undefined ? {} : { template: { source, isFromDisk: true } };
  }
}
