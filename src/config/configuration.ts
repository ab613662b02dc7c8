import type { Who } from '../protocol/call.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { Refusal } from '../records/definition.js';
import type { RecordTable } from '../records/records.js';
import type { Store, Writes } from '../state/store.js';
import type { Logger } from '../support/logger.js';
import { messageOf } from '../support/thrown.js';
import type { Scalar } from '../support/values.js';
import type { CommitRequest, CommitResult, Config, ConfigFile, ConfigStatus } from './api.js';
import { Candidate } from './candidate.js';
import { Confirmation, type Pending } from './confirmation.js';
import { Difference } from './difference.js';
import type { FileRequest, ManagedFiles } from './files/managed-files.js';
import { FILE_PREFIX, History, type StoredVersion, type Version } from './history.js';
import { mergeWrites, type Origin, type Pipeline } from './pipeline.js';
import { RecordsFile } from './records-file.js';

/** The author of what the server does by itself. */
const SERVER: Who = { name: 'sockctl' };

interface Parts {
  records: RecordTable;
  files: ManagedFiles;
  pipeline: Pipeline;
  store: Store;
  log: Logger;
  recordsFile: string | undefined;
  mostVersions: number;
  /** Called when the status may have changed, with the new version if there is one. */
  announce(version?: Version): void;
}

interface Terms extends Pick<CommitRequest, 'comment' | 'dryRun' | 'confirmWithin'> {
  files?: FileRequest;
  /** Saved along with the change. */
  meta?: Writes[string];
}

/** Builds a candidate for each way of changing configuration, and passes it to the one commit path. */
export class Configuration implements Config {
  readonly #history: History;
  readonly #confirmation: Confirmation;
  readonly #stored: ReadonlyMap<string, Scalar>;
  /** What start-up will commit, known early so that records are declared with it. */
  #upcoming: { file: RecordsFile | undefined; undone: Map<string, Scalar | null> | undefined } | undefined;
  /** Stored values that may be out of use. Only those from before this start can be, so the list only shrinks. */
  #suspects: string[] | undefined;

  constructor(private readonly parts: Parts) {
    const { store, records, log, pipeline } = parts;
    this.#stored = store.table('records');
    this.#history = new History(store, records, parts.mostVersions);
    const undoIfOverdue = (): Promise<unknown> => pipeline.exclusively(() => this.#undoIfOverdue());
    this.#confirmation = new Confirmation(store, log, undoIfOverdue, () => parts.announce());
    const { pending, overdue } = this.#confirmation;
    const file = this.#readRecordsFile();
    const hasChanged = file !== undefined && file.digest !== store.table('meta').get('records_file');
    const isDue = hasChanged && (overdue || !pending);
    if (hasChanged && !isDue) {
      log.warn({}, 'The records file has changed, but a push awaits confirmation. Reload it once that is settled.');
    }
    this.#upcoming = { file: isDue ? file : undefined, undone: overdue && this.#history.valuesAt(overdue.undo_to) };
    records.origins = {
      stored: (name) => this.#stored.get(name),
      upcoming: (name) => this.#upcoming?.file?.valueOf(name) ?? this.#upcoming?.undone?.get(name),
    };
  }

  get version(): number {
    return this.#history.version;
  }

  /** Finds what would stop a start, and touches nothing. */
  check(): void {
    const file = this.#upcoming?.file;
    try {
      if (file) this.#fromFile(file).validate();
    } catch (error) {
      throw file?.place(error);
    }
    this.parts.files.loadTemplates();
  }

  /** Undoes an overdue commit, commits a records file that has changed, and brings the managed files in line. */
  async start(): Promise<void> {
    const { files, pipeline, log } = this.parts;
    const file = this.#upcoming?.file;
    this.#confirmation.start();
    if (this.#upcoming?.undone) await this.#confirmation.expire();
    await pipeline.exclusively(async () => {
      if (file && !this.#confirmation.pending)
        await this.#commitFile(file, { comment: 'the records file, at start-up' }, { who: SERVER });
      for (const name of files.byName.keys()) {
        if (files.troubles.has(name)) continue;
        await this.#enact(this.#candidate(), { files: { refresh: true, only: name } }, {}).catch((error) =>
          files.report(name, `At start-up, ${messageOf(error)}`),
        );
      }
    });
    files.isStarting = false;
    this.#upcoming = undefined;
    for (const problem of this.#unusedValues()) log.warn({}, problem);
  }

  async stop(): Promise<void> {
    this.#confirmation.stop();
    await this.parts.pipeline.exclusively(async () => {});
  }

  commit(request: CommitRequest, origin: Origin = {}): Promise<CommitResult> {
    return this.parts.pipeline.exclusively(async () => {
      const { ifVersion = this.version, force, confirmWithin } = request;
      if (confirmWithin !== undefined && !(confirmWithin > 0 && confirmWithin <= 1e9)) {
        throw new TypeError('confirmWithin must be a positive number of seconds.');
      }
      if (!request.dryRun) this.#confirmation.refuseIfPending();
      if (ifVersion !== this.version) {
        const message = `The configuration is at version ${this.version}, not ${ifVersion}. Look at what changed, then try again.`;
        throw new ExecutionError(ProblemCode.VersionConflict, message);
      }
      const candidate = this.#candidate();
      if (request.records) candidate.setAll(request.records);
      for (const name of request.reset ?? []) {
        if (this.#stored.has(name) && !this.parts.records.find(name)) candidate.undeclared.set(name, null);
        else candidate.reset(name);
      }
      for (const [name, content] of Object.entries(request.files ?? {})) candidate.pushFile(name, content);
      if (request.replace) candidate.resetOthers(this.#stored.keys());
      return this.#enact(candidate, { ...request, files: { force: force ?? false } }, origin);
    });
  }

  rollback(version?: number, origin: Origin = {}): Promise<CommitResult> {
    return this.parts.pipeline.exclusively(() => {
      const target = version ?? this.version - 1;
      return this.#goBackTo(target, `rollback to version ${target}`, origin);
    });
  }

  confirm(): Promise<void> {
    return this.parts.pipeline.exclusively(async () => {
      if (!this.#confirmation.pending) {
        const message = 'No change awaits confirmation. If its time ran out, it has been undone: see the history.';
        throw new ExecutionError(ProblemCode.VersionConflict, message);
      }
      await this.parts.store.write({ meta: [['pending', null]] });
      this.#confirmation.watch();
      this.parts.announce();
    });
  }

  reload({ force = false, comment = 'reload' }: CommitRequest = {}, origin: Origin = {}): Promise<CommitResult> {
    return this.parts.pipeline.exclusively(async () => {
      this.#confirmation.refuseIfPending();
      const terms = { comment, files: { refresh: true, force } };
      const file = this.#readRecordsFile();
      return file ? this.#commitFile(file, terms, origin) : this.#enact(this.#candidate(), terms, origin);
    });
  }

  history(count?: number): Version[] {
    return this.#history.list(count);
  }

  status(): ConfigStatus {
    const { records, pipeline, files } = this.parts;
    const { confirmBy, trouble } = this.#confirmation;
    const troubles = [...pipeline.failedUndos.values(), ...files.troubles.values(), ...(trouble ? [trouble] : [])];
    return {
      version: this.version,
      restartRequired: records.restarting.filter((entry) => entry.value !== entry.committed).map(({ name }) => name),
      confirmBy,
      problems: [...troubles, ...this.#unusedValues()],
    };
  }

  files(): ConfigFile[] {
    const { recordsFile, files } = this.parts;
    const managed = [...files.byName.values()].map(
      ({ name, path, templatePath }): ConfigFile => ({ name, path, kind: templatePath ? 'template' : 'pushed' }),
    );
    return recordsFile ? [{ name: 'records', path: recordsFile, kind: 'records' }, ...managed] : managed;
  }

  async contents(): Promise<Record<string, string>> {
    const { files } = this.parts;
    const pushed = [...files.byName.values()].filter((file) => !file.templatePath);
    const entries = await Promise.all(pushed.map(async (file) => [file.name, await files.currentContent(file)]));
    return Object.fromEntries(entries.filter(([, content]) => content !== null));
  }

  #candidate(mayChangeAll = false): Candidate {
    return new Candidate(this.parts.records, this.parts.files, mayChangeAll);
  }

  #readRecordsFile(): RecordsFile | undefined {
    const { recordsFile, records } = this.parts;
    return recordsFile === undefined ? undefined : new RecordsFile(recordsFile, records);
  }

  #fromFile(file: RecordsFile): Candidate {
    const candidate = this.#candidate(true);
    file.addTo(candidate);
    return candidate;
  }

  #commitFile(file: RecordsFile, terms: Terms, origin: Origin): Promise<CommitResult> {
    return this.#enact(this.#fromFile(file), { ...terms, meta: [['records_file', file.digest]] }, origin).catch(
      (error) => {
        throw file.place(error);
      },
    );
  }

  async #undoIfOverdue(): Promise<void> {
    const { overdue } = this.#confirmation;
    if (!overdue) return;
    const comment = `version ${overdue.undo_to + 1} was not confirmed in time`;
    await this.#goBackTo(overdue.undo_to, comment, { who: SERVER });
    this.parts.log.warn({ version: this.version }, `Rolled back: ${comment}`);
  }

  async #goBackTo(version: number, comment: string, origin: Origin): Promise<CommitResult> {
    const { records, files } = this.parts;
    const candidate = this.#candidate(true);
    for (const [name, value] of this.#history.valuesAt(version)) {
      if (name.startsWith(FILE_PREFIX))
        candidate.files.set(name.slice(FILE_PREFIX.length), files.contentOf(String(value)));
      else if (!records.entries.has(name)) candidate.undeclared.set(name, value);
      else if (value === null) candidate.reset(name);
      else candidate.set(name, value);
    }
    return this.#enact(candidate, { comment, meta: this.#confirmation.pending ? [['pending', null]] : [] }, origin);
  }

  async #enact(candidate: Candidate, terms: Terms, origin: Origin): Promise<CommitResult> {
    const { records, files, pipeline, announce } = this.parts;
    candidate.validate();
    const difference = new Difference(candidate, records, this.#stored);
    await difference.compareFiles(files);
    const { changes, restartRequired, hooks } = difference;
    const next: StoredVersion = {
      version: this.version + 1,
      time: new Date().toISOString(),
      who: origin.who ?? { name: 'host' },
      comment: candidate.scrub(terms.comment ?? ''),
      changes,
    };
    const shown = this.#history.show(next);
    await pipeline.enact(
      {
        files: { ...difference.files, ...terms.files },
        hooks,
        swap: (forward) => difference.swap(forward),
        scrub: (text) => candidate.scrub(text),
        writes: () => mergeWrites(difference.writes, { meta: terms.meta ?? [] }, this.#versionWrites(next, terms)),
        publish: () => {
          difference.publish();
          this.#confirmation.watch();
          announce(changes.length > 0 ? shown : undefined);
        },
      },
      origin,
      terms.dryRun,
    );
    return { version: this.version, changes: shown.changes, restartRequired, confirmBy: this.#confirmation.confirmBy };
  }

  #versionWrites(next: StoredVersion, { confirmWithin }: Terms): Writes {
    if (next.changes.length === 0) return {};
    if (!confirmWithin) return this.#history.writesFor(next);
    // The time starts now, when the change is in effect, however long its steps took.
    const pending: Pending = { undo_to: this.version, deadline: Date.now() + Math.round(confirmWithin * 1000) };
    return mergeWrites(this.#history.writesFor(next), { meta: [['pending', pending]] });
  }

  #unusedValues(): string[] {
    const { entries } = this.parts.records;
    const isUnused = (name: string): boolean => this.#stored.has(name) && !entries.get(name)?.isSet;
    this.#suspects = (this.#suspects ?? [...this.#stored.keys()]).filter(isUnused);
    return this.#suspects.map((name) => {
      const refusal = entries.get(name)?.rule.parse(this.#stored.get(name));
      const why =
        refusal instanceof Refusal ? `it ${refusal.reason} The default is in use.` : 'no such record is declared.';
      return `${name}: a stored value is kept but not used: ${why} To drop it, run: sockctl rpc invoke admin_config_apply reset=${name}`;
    });
  }
}
