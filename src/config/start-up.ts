import type { Definition } from '../records/definition.js';
import type { Value } from '../support/values.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { Candidate } from './commit/candidate.js';
import type { StoredVersion } from './commit/history.js';
import type { ConfigContext } from './context.js';
import { endDueValues } from './expiry.js';
import type { FileTargets } from './files/files.js';
import { RecordsFile } from './records/records-file.js';
import { SERVER, type VersionOptions } from './versions.js';

/** A program may not be running yet, so a failed `apply` or `verify` is reported and undoes nothing. */
const AT_START: VersionOptions = { noUndoFrom: 'apply', occasion: 'At start-up' };

type State =
  /** What start-up will commit is known early, so that records are declared with it. */
  | {
      name: 'declaring';
      file: RecordsFile | undefined;
      /** The values that come back because their time is up: those undone, and those that a temporary one replaced. */
      returning: Map<string, Value | null>;
    }
  | { name: 'started' }
  /** Another process did the start-up. If this one takes over, that is no restart, so it reads no file that changed. */
  | { name: 'skipped' };

/** Brings the service and its files in line with the stored state, the records file and the templates. */
export class StartUp {
  #state: State;

  constructor(private readonly context: ConfigContext) {
    const { records, values, temporary, history, trials, recordsFile } = context;
    const { overdue } = trials;
    const ended = this.#mustWait ? [] : temporary.due.map(([name, { value }]) => [name, value] as const);
    const returning = new Map([...ended, ...(overdue ? history.valuesAt(overdue.undoTo) : [])]);
    this.#state = { name: 'declaring', file: this.#changedFile(recordsFile), returning };
    records.initialValues = {
      stored: (definition) => values.storedFor(definition),
      upcoming: (definition) => this.#upcoming(definition),
    };
  }

  /** Finds what would stop a start, and touches nothing. */
  check(): void {
    this.#maskFormerSecrets();
    try {
      if (this.#file) this.#candidate(this.#file, new Map());
    } catch (error) {
      throw this.#file?.place(error);
    }
    this.context.files.check();
  }

  /** Checks the files that a start would install. Gives a note on each check that could not see them. */
  runChecks(): Promise<string[]> {
    const { files, pipeline } = this.context;
    return files.runChecks(this.#targets(this.#templates), (targets) =>
      pipeline.commit(this.#candidate(this.#file, targets), { dryRun: true }),
    );
  }

  async run(): Promise<void> {
    const { files, pipeline, trials, renames, temporary, log } = this.context;
    await renames.save();
    await files.sweep();
    pipeline.recovery.start();
    await trials.start();
    await pipeline.exclusively(() => this.#commitFiles(this.#file, this.#templates));
    await pipeline.exclusively(() => this.#endDueValues());
    temporary.start();
    if (this.#state.name === 'declaring') this.#state = { name: 'started' };
    for (const name of trials.current ? this.#templates.keys() : []) {
      const path = files.declared.get(name)?.templatePath;
      log.warn({}, `${path} has changed, but a push awaits confirmation. Reload it once that is settled.`);
    }
  }

  skip(): void {
    this.#state = { name: 'skipped' };
  }

  /** Commits the records file and the templates for another process that starts, if they have changed. */
  runFor(recordsFile: string | undefined): Promise<void> {
    const { pipeline, files } = this.context;
    return pipeline.exclusively(async () => {
      const file = this.#changedFile(recordsFile);
      const templates = files.changedTemplates();
      if (file || templates.size > 0) await this.#commitFiles(file, templates);
    });
  }

  get #file(): RecordsFile | undefined {
    return this.#state.name === 'declaring' ? this.#state.file : undefined;
  }

  get #templates(): Map<string, string> {
    return this.#state.name === 'skipped' ? new Map() : this.context.files.changedTemplates();
  }

  get #mustWait(): boolean {
    const { current, overdue } = this.context.trials;
    return current !== undefined && !overdue;
  }

  #upcoming(definition: Definition): unknown {
    if (this.#state.name !== 'declaring') return undefined;
    const { file, returning } = this.#state;
    const { name, renamedFrom = name } = definition;
    return file?.valueOf(definition) ?? returning.get(returning.has(name) ? name : renamedFrom);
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

  /** The templates may need the file's values and the other way round, so they are one change. */
  async #commitFiles(file: RecordsFile | undefined, templates: Map<string, string>): Promise<void> {
    const { files, versions, trials } = this.context;
    const targets = this.#targets(templates);
    if (!file || !this.#isNew(file) || trials.current) {
      const options = { ...AT_START, comment: 'a changed template, at start-up' };
      return files.start(targets, (part) => versions.commit({ files: part }, options, SERVER));
    }
    try {
      await versions.commit(
        this.#candidate(file, targets),
        { ...AT_START, comment: 'the records file, at start-up', meta: [['records_file', file.digest]] },
        SERVER,
      );
    } catch (error) {
      throw file.place(error);
    }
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

  #candidate(recordsFile: RecordsFile | undefined, files: FileTargets): Candidate {
    if (!recordsFile) return { files };
    const builder = new CandidateBuilder(this.context, true);
    for (const [name, target] of files) builder.files.set(name, target);
    recordsFile.addTo(builder);
    return builder.validate();
  }

  /** Names every file, and gives it its changed template unless a trial must end first. */
  #targets(templates: Map<string, string>): FileTargets {
    return new Map(
      Array.from(this.context.files.declared.keys(), (name) => {
        const source = this.#mustWait ? undefined : templates.get(name);
        return [name, source === undefined ? {} : { template: { source, isFromDisk: true } }];
      }),
    );
  }
}
