import type { ValueType } from '../records/definition.js';
import type { CommitResult } from './api.js';
import { CandidateBuilder } from './candidate-builder.js';
import { commitCandidate } from './changes.js';
import type { Candidate } from './commit/candidate.js';
import type { Origin } from './commit/pipeline.js';
import type { ConfigContext } from './context.js';
import { RecordsFile } from './records/records-file.js';
import { withNotes } from './request.js';
import { AT_START, type ReloadOptions, type Source } from './source.js';
import { SERVER, type VersionOptions } from './versions.js';

/** Reads the records file and the templates at a reload, and at a start if they have changed. */
export class ReloadedSource implements Source {
  /** The one that the start will commit. */
  #file: RecordsFile | undefined;

  constructor(private readonly context: ConfigContext) {
    this.#file = this.#changedFile(context.recordsFile);
  }

  upcoming({ definition }: ValueType): unknown {
    return this.#file?.valueOf(definition);
  }

  check(): Candidate {
    const file = this.#file;
    try {
      if (file) this.#builder(file).validate();
    } catch (error) {
      throw file?.place(error);
    }
    this.context.files.check();
    return this.#builder(file, this.#templates).candidate;
  }

  async start(): Promise<boolean> {
    const { files, trials, log } = this.context;
    await this.#commit(this.#file);
    this.#file = undefined;
    for (const name of trials.current ? files.changedTemplates().keys() : []) {
      const path = files.find(name)?.templatePath;
      log.warn({}, `${path} has changed, but a push awaits confirmation. Reload it once that is settled.`);
    }
    return true;
  }

  async startFor(recordsFile: string | undefined): Promise<void> {
    const file = this.#changedFile(recordsFile);
    if (file || this.context.files.changedTemplates().size > 0) await this.#commit(file);
  }

  async reload({ force, ...options }: ReloadOptions, origin: Origin): Promise<CommitResult> {
    const { recordsFile, records } = this.context;
    const file = recordsFile === undefined ? undefined : new RecordsFile(recordsFile, records);
    const builder = new CandidateBuilder(this.context, true);
    builder.readTemplates();
    if (force) builder.forceFiles();
    return this.#commitFile(file, builder, options, origin);
  }

  /** The changed ones, unless a trial must end first. */
  get #templates(): Map<string, string> {
    return this.context.trials.isRunning ? new Map() : this.context.files.changedTemplates();
  }

  #changedFile(path: string | undefined): RecordsFile | undefined {
    const { records, trials, log } = this.context;
    const file = path === undefined ? undefined : new RecordsFile(path, records);
    if (!file || !this.#isNew(file)) return undefined;
    if (!trials.isRunning) return file;
    log.warn({}, 'The records file has changed, but a push awaits confirmation. Reload it once that is settled.');
    return undefined;
  }

  #isNew(file: RecordsFile): boolean {
    return file.digest !== this.context.store.table('meta').get('records_file');
  }

  /** The templates may need the file's values and the other way round, so they are one change. */
  async #commit(file: RecordsFile | undefined): Promise<void> {
    const builder = new CandidateBuilder(this.context, true);
    builder.nameFiles(this.#templates);
    if (!file || !this.#isNew(file) || this.context.trials.current) return startFiles(this.context, builder);
    await this.#commitFile(file, builder, { ...AT_START, comment: 'the records file, at start-up' }, SERVER);
  }

  async #commitFile(
    file: RecordsFile | undefined,
    builder: CandidateBuilder,
    options: VersionOptions,
    origin: Origin,
  ): Promise<CommitResult> {
    try {
      file?.addTo(builder);
      builder.asSource();
      const result = await commitCandidate(
        this.context,
        builder.validate(),
        { ...options, writes: file?.writes },
        origin,
      );
      return withNotes(result, builder.keptOut.size > 0 ? builder.notes : []);
    } catch (error) {
      throw file ? file.place(error) : error;
    }
  }

  #builder(file: RecordsFile | undefined, templates = new Map<string, string>()): CandidateBuilder {
    const builder = new CandidateBuilder(this.context, true);
    builder.nameFiles(templates);
    file?.addTo(builder);
    builder.asSource();
    return builder;
  }
}

/** Brings the files that the builder names in line at a start, where a refusal is a problem and stops nothing. */
export function startFiles({ files, versions }: ConfigContext, builder: CandidateBuilder): Promise<void> {
  builder.asSource();
  const options = { ...AT_START, comment: 'a changed template, at start-up' };
  const { keptFiles = new Set() } = builder.candidate;
  return files.start(builder.files, (part) => versions.commit({ files: part, keptFiles }, options, SERVER));
}
