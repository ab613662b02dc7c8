import { FileInspector } from '../programs/inspector.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { refuseUnknownKeys } from '../support/options.js';
import { MASK } from '../support/secrets.js';
import { deadlineIn, isoTimeOf } from '../support/time.js';
import type {
  CommitRequest,
  CommitResult,
  Config,
  ConfigDiff,
  ConfigFile,
  ConfigStatus,
  EntryOptions,
  RollbackRequest,
} from './api.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { Candidate } from './commit/candidate.js';
import type { EncodedContent } from './commit/contents.js';
import type { Version } from './commit/history.js';
import type { Origin } from './commit/pipeline.js';
import type { ConfigContext } from './context.js';
import type { FileDiff } from './files/diff.js';
import { type Edit, withEntry, withoutEntry } from './records/collection-edits.js';
import { scrubWith } from './records/record-values.js';
import { RecordsFile } from './records/records-file.js';
import { candidateFor, checkRequest, withNotes } from './request.js';
import { candidateAt } from './rollback.js';
import type { VersionOptions } from './versions.js';

/** The public `Config`. Each method that changes something waits its turn, builds a candidate and commits it. */
export class Configuration implements Config {
  readonly #inspector: FileInspector;

  constructor(private readonly context: ConfigContext) {
    this.#inspector = new FileInspector(context.programs, (text) => context.records.scrub(text));
  }

  get version(): number {
    return this.context.history.version;
  }

  commit(request: CommitRequest, origin: Origin = {}): Promise<CommitResult> {
    return this.context.pipeline.exclusively(() => this.#commitRequest(request, origin));
  }

  /** For the fleet. Unlike a caller's dry run, its own is refused while a change awaits confirmation. */
  commitForFleet(
    request: CommitRequest,
    options: Pick<VersionOptions, 'trial' | 'meta'>,
    origin: Origin,
  ): Promise<CommitResult> {
    return this.context.pipeline.exclusively(() => {
      this.context.confirmation.refuseIfPending();
      return this.#commitRequest(request, origin, options);
    });
  }

  add(
    record: string,
    item: unknown,
    options: EntryOptions & { key?: string | undefined } = {},
    origin: Origin = {},
  ): Promise<CommitResult> {
    const edit = (): Edit => withEntry(this.context.records, record, item, options.key);
    return this.#edit('add', edit, options, origin);
  }

  remove(record: string, entry: unknown, options: EntryOptions = {}, origin: Origin = {}): Promise<CommitResult> {
    return this.#edit('remove', () => withoutEntry(this.context.records, record, entry), options, origin);
  }

  rollback(request: number | RollbackRequest = {}, origin: Origin = {}): Promise<CommitResult> {
    const { pipeline, history, confirmation } = this.context;
    return pipeline.exclusively(async () => {
      const options = typeof request === 'object' ? request : { version: request };
      refuseUnknownKeys('rollback', options, ['version', 'ifVersion', 'dryRun']);
      this.#refuseUnlessAt(options.ifVersion);
      const { undone } = history;
      if (options.version === undefined && undone !== undefined && !confirmation.pending) {
        const note = `Version ${undone} is already undone (${history.list(1)[0]?.comment}). To bring it back, roll back to ${undone} by its number.`;
        return { version: this.version, changes: [], restartRequired: [], notes: [note] };
      }
      const target = options.version ?? confirmation.pending?.undo_to ?? this.version - 1;
      const candidate = candidateAt(this.context, target).validate();
      const meta: VersionOptions['meta'] = confirmation.pending ? [['pending', null]] : [];
      return this.#commit(
        candidate,
        { comment: `rollback to version ${target}`, meta, dryRun: options.dryRun },
        origin,
      );
    });
  }

  confirm(version?: number): Promise<void> {
    return this.context.pipeline.exclusively(() => this.context.confirmation.confirm(version));
  }

  reload(options: CommitRequest = {}, origin: Origin = {}): Promise<CommitResult> {
    const { pipeline, confirmation, recordsFile, records } = this.context;
    return pipeline.exclusively(async () => {
      refuseUnknownKeys('reload', options, ['force', 'comment']);
      const { force = false, comment = 'reload' } = options;
      confirmation.refuseIfPending();
      const file = recordsFile === undefined ? undefined : new RecordsFile(recordsFile, records);
      const builder = new CandidateBuilder(this.context, true);
      try {
        file?.addTo(builder);
        builder.readTemplates();
        if (force) builder.forceFiles();
        return await this.#commit(
          builder.validate(),
          { comment, meta: file && [['records_file', file.digest]] },
          origin,
        );
      } catch (error) {
        throw file ? file.place(error) : error;
      }
    });
  }

  history(count?: number): Version[] {
    return this.context.history.list(count);
  }

  export(version = this.version): Record<string, unknown> {
    const earlier = this.context.history.valuesAt(version);
    const readable = [...this.context.records.entries.values()].filter(
      ({ definition }) => definition.access !== 'no_access',
    );
    return Object.fromEntries(
      readable.map(({ name, definition, valueType, committed }) => {
        if (definition.secret) return [name, MASK];
        return [
          name,
          earlier.has(name) ? (earlier.get(name) ?? valueType.toData(definition.default)) : valueType.toData(committed),
        ];
      }),
    );
  }

  diff(from: number, to = this.version): ConfigDiff {
    const { changes, files } = this.context.history.between(from, to);
    return { changes, files: this.#inspector.diff(files) };
  }

  status(): ConfigStatus {
    const { records, confirmation, temporary, problemSources, restartRequiredElsewhere } = this.context;
    const ends = [...temporary.ends].map(([name, end]) => ({ name, until: isoTimeOf(end) }));
    return {
      version: this.version,
      restartRequired: [...new Set([...records.awaitingRestart, ...restartRequiredElsewhere])],
      confirmBy: confirmation.confirmBy,
      ...(confirmation.pending?.push && { fleetPush: confirmation.pending.push }),
      ...(ends.length > 0 && { temporary: ends }),
      problems: problemSources.flatMap(({ problems }) => problems),
    };
  }

  files(): ConfigFile[] {
    const { recordsFile, programs } = this.context;
    const managed = [...programs.files.values()].map(
      ({ file: { name, path, templatePath } }): ConfigFile => ({
        name,
        path,
        kind: templatePath ? 'template' : 'pushed',
      }),
    );
    return recordsFile ? [{ name: 'records', path: recordsFile, kind: 'records' }, ...managed] : managed;
  }

  contents(): Promise<Record<string, string>>;
  contents(options: { binary: true }): Promise<Record<string, NonNullable<EncodedContent>>>;
  async contents(options?: { binary: true }): Promise<Record<string, EncodedContent>> {
    refuseUnknownKeys('contents', options ?? {}, ['binary']);
    const entries = Object.entries(await this.#inspector.contents());
    return Object.fromEntries(entries.filter(([, content]) => options?.binary || typeof content === 'string'));
  }

  render(name: string): Promise<EncodedContent> {
    return this.#inspector.render(name);
  }

  /** In its turn, since a commit in progress would show as drift. */
  drift(): Promise<FileDiff[]> {
    return this.context.pipeline.exclusively(() => this.#inspector.drift());
  }

  async #commitRequest(request: CommitRequest, origin: Origin, more: VersionOptions = {}): Promise<CommitResult> {
    checkRequest(request);
    const { confirmWithin, forSeconds, comment, dryRun, noApply } = request;
    if (!dryRun) this.context.confirmation.refuseIfPending();
    this.#refuseUnlessAt(request.ifVersion);
    const deadline = forSeconds ? deadlineIn(Math.ceil(forSeconds * 1000)) : undefined;
    const builder = candidateFor(this.context, request, deadline);
    const candidate = { ...builder.validate(), noApply };
    const result = await this.#commit(candidate, { ...more, comment, dryRun, confirmWithin }, origin);
    return withNotes(deadline ? { ...result, until: isoTimeOf(deadline) } : result, builder.notes);
  }

  #edit(name: 'add' | 'remove', makeEdit: () => Edit, options: EntryOptions, origin: Origin): Promise<CommitResult> {
    return this.context.pipeline.exclusively(async () => {
      refuseUnknownKeys(name, options, ['comment', 'dryRun', ...(name === 'add' ? ['key'] : [])]);
      const { comment, dryRun } = options;
      const edit = makeEdit();
      const records = 'name' in edit ? [[edit.name, edit.value] as const] : [];
      return withNotes(await this.#commitRequest({ comment, dryRun, records }, origin), edit.note ? [edit.note] : []);
    });
  }

  #refuseUnlessAt(version = this.version): void {
    if (version === this.version) return;
    const message = `The configuration is at version ${this.version}, not ${version}. Look at what changed, then try again.`;
    throw new ExecutionError(ProblemCode.VersionConflict, message);
  }

  async #commit(candidate: Candidate, options: VersionOptions, origin: Origin): Promise<CommitResult> {
    const { versions, history, confirmation, records } = this.context;
    const { changes, restartRequired, files, notes, unchecked } = await versions.commit(candidate, options, origin);
    for (const name of options.dryRun ? unchecked : []) {
      notes.push(`${name}: a dry run could not run its check, which has no {dir} and so needs the files in place.`);
    }
    return {
      version: this.version,
      changes: history.mask(changes),
      restartRequired,
      confirmBy: confirmation.confirmBy,
      ...(files.length > 0 && { files: this.#inspector.diff(files, (text) => scrubWith(candidate, records, text)) }),
      ...(notes.length > 0 && { notes }),
    };
  }
}
