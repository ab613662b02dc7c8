// Turns what a caller asks for into the exact changes that it means, or into all of its problems.

import { ExecutionError, type Problem, ProblemCode } from '../protocol/errors.js';
import { forEachLeaf } from '../protocol/records-document.js';
import type { RecordEntry } from '../records/record.js';
import type { RecordTable } from '../records/records.js';
import { ValueProblem } from '../records/value-problem.js';
import { MASK } from '../support/secrets.js';
import { messageOf } from '../support/thrown.js';
import { isMap, isSame, type Value } from '../support/values.js';
import type { Candidate, FileTarget, StoredHold, TemporaryEnd } from './commit/candidate.js';
import { FILE_PREFIX } from './commit/history.js';
import type { ConfigContext } from './context.js';
import type { DeclaredFile } from './files/files.js';
import { contentFrom, templateFrom } from './files/pushed-content.js';

/** Finding the nearest name means going through all of them. */
const MOST_SUGGESTIONS = 20;
const MOST_NAMES_SEARCHED = 200_000;
const MOST_PROBLEMS = 1000;

export type GivenRecords = Record<string, unknown> | Iterable<readonly [name: string, value: unknown]>;

export class CandidateBuilder {
  readonly values = new Map<string, Value | null>();
  readonly unusedValues = new Map<string, Value | null>();
  readonly ends = new Map<string, TemporaryEnd | null>();
  /** Sentences on what the caller may think that it has set, and has not. */
  readonly notes: string[] = [];
  readonly files = new Map<string, FileTarget>();
  readonly holds = new Map<string, StoredHold>();
  readonly keptOut = new Map<string, Value | null | undefined>();
  /** The secrets that were given as their mask, and so stay as they are. */
  readonly #masked = new Set<string>();
  readonly #keptFiles = new Set<string>();
  /** What has been asked for so far. It is unchecked until `validate` has passed. */
  readonly candidate: Candidate = {
    records: this.values,
    unusedValues: this.unusedValues,
    ends: this.ends,
    files: this.files,
    holds: this.holds,
    keptOut: this.keptOut,
    keptFiles: this.#keptFiles,
  };
  private readonly records: RecordTable;
  readonly #problems: Problem[] = [];
  #suggestions = 0;

  constructor(
    private readonly context: ConfigContext,
    /** The records file and a rollback may set what a caller may not. */
    private readonly mayChangeAll = false,
  ) {
    this.records = context.records;
  }

  setAll(values: GivenRecords): void {
    if (Symbol.iterator in values) for (const [name, value] of values) this.set(name, value);
    else forEachLeaf(values, this.records.isCollection, (name, value) => this.setFromTree(name, value));
  }

  /** In a tree, null is an unset string or a number's default, as in Traffic Server's files, or an empty group. */
  setFromTree(name: string, given: unknown): void {
    const entry = given === null ? this.records.find(name) : undefined;
    if (given === null && !entry && this.records.firstInGroup(name)) return;
    if (entry && !entry.definition.optional && ['int', 'float', 'bool'].includes(entry.definition.type)) {
      if (entry.isSet) this.notes.push(`${entry.name} was given no value, so it goes back to its default.`);
      this.reset(name);
    } else this.set(name, entry?.definition.type === 'string' ? '' : given);
  }

  set(name: string, given: unknown): void {
    if (this.#putElsewhere(name, given)) return;
    // An empty map under a name that is no record is only a branch with nothing on it.
    if (isMap(given) && Object.keys(given).length === 0 && !this.records.find(name)) return;
    const entry = this.#find(name);
    if (!entry) return;
    const { secret, defaultFrom } = entry.definition;
    const isMasked = secret && given === MASK;
    if (isMasked) this.#masked.add(entry.name);
    if (isMasked && !entry.isSet && !defaultFrom)
      this.notes.push(`${entry.name} is a secret and was given as its mask, so it stays at its default.`);
    const value = isMasked ? entry.committed : entry.valueType.parse(given);
    // Another process may have another default, and must not be given this one.
    if (isMasked && !entry.isSet && entry.valueType.defaultFile) this.#put(entry, undefined);
    else if (!(value instanceof ValueProblem)) this.#put(entry, entry.intern(value));
    else if (value.items.length === 0) this.#refuse(ProblemCode.ValueRefused, entry.name, `the value ${value.reason}`);
    else
      for (const { path, reason } of value.items)
        this.#refuse(ProblemCode.ValueRefused, entry.name + path, `the ${path ? 'item' : 'value'} ${reason}`);
  }

  /**
   * Brings back a value that was stored, or with null the default.
   *
   * @param keepsInvalid whether a value that no longer fits its record is stored unused, and not refused
   */
  restore(name: string, value: Value | null, keepsInvalid: boolean): void {
    const entry = this.records.entries.get(name);
    if (!entry) this.unusedValues.set(name, value);
    else if (value === null) this.reset(name);
    else if (keepsInvalid && entry.valueType.parse(value) instanceof ValueProblem) {
      this.reset(name);
      this.unusedValues.set(name, value);
    } else this.set(name, value);
  }

  reset(name: string): void {
    if (this.#putElsewhere(name, null)) return;
    const entry = this.#find(name);
    if (entry) this.#put(entry, undefined);
  }

  /** Sends every record that has not been named, and that a caller may change, back to its default. */
  resetOthers(storedNames: Iterable<string>): void {
    for (const name of storedNames) {
      const entry = this.records.entries.get(name);
      if (entry?.definition.access === 'read_write' && !this.values.has(name)) this.values.set(name, null);
    }
  }

  pushFile(name: string, given: unknown): void {
    const file = this.#findFile(name);
    const content = contentFrom(given);
    if (!file) return;
    if (file.templatePath) {
      this.#refuse(ProblemCode.ValueRefused, name, 'this file is rendered from a template, so change its records.');
    } else if (content instanceof ValueProblem) this.#refuse(ProblemCode.ValueRefused, name, content.reason);
    else if (!file.isSecret || given !== MASK) this.files.set(name, { content });
  }

  pushTemplate(name: string, given: unknown): void {
    const file = this.#findFile(name);
    const source = templateFrom(given);
    const refuse = (why: string): void => this.#refuse(ProblemCode.ValueRefused, name, why);
    if (!file) return;
    if (!file.templatePath) refuse('this file has no template, so push it under "files".');
    else if (this.context.isFollowing) refuse(`this service follows its templates, so change ${file.templatePath}.`);
    else if (source instanceof ValueProblem) refuse(source.reason);
    else if (!file.isSecret || given !== MASK) this.files.set(name, { template: { source, isFromDisk: false } });
  }

  async adopt(name: string): Promise<void> {
    if (!this.#findFile(name)) return;
    const content = this.files.has(name)
      ? new ValueProblem('it is named twice, and may be only once.')
      : await this.context.files.adoptable(name);
    if (content instanceof ValueProblem) this.#refuse(ProblemCode.ValueRefused, name, content.reason);
    else this.files.set(name, { content, isAdopted: true, force: true });
  }

  /** Names every managed file, with its template as it is on disk now. */
  readTemplates(): void {
    for (const file of this.context.files.declared) {
      try {
        const source = file.readTemplate();
        this.files.set(file.name, source === undefined ? {} : { template: { source, isFromDisk: true } });
      } catch (error) {
        this.#refuse(ProblemCode.StepFailed, file.name, messageOf(error));
      }
    }
  }

  /** Names every managed file, so that it is compared with the disk, and gives some a template from there. */
  nameFiles(templates: ReadonlyMap<string, string> = new Map()): void {
    for (const { name } of this.context.files.declared) this.files.set(name, {});
    this.useTemplates(templates);
  }

  useTemplates(templates: ReadonlyMap<string, string>): void {
    for (const [name, source] of templates) this.files.set(name, { template: { source, isFromDisk: true } });
  }

  forceFiles(names: Iterable<string> = this.context.files.declared.map(({ name }) => name)): void {
    for (const name of names) this.files.set(name, { ...this.files.get(name), force: true });
  }

  /** For a source, which overrides neither a hold nor an entry that was added for a time. */
  asSource(): void {
    const { temporary } = this.context;
    this.#leaveOutHeld();
    for (const [name, given] of this.storedForms) {
      if (!temporary.endOf(name)?.entries || this.ends.has(name) || this.#masked.has(name)) continue;
      const { value, end } = temporary.over(name, given);
      this.forget(name);
      this.restore(name, value, false);
      this.ends.set(name, end);
    }
  }

  /** Takes out whatever is held and says so, where any other caller would be refused. */
  #leaveOutHeld(): void {
    const { holds, values, temporary } = this.context;
    if (holds.stored.size === 0) return;
    for (const name of [...this.context.files.declared.map(({ name }) => name), ...this.files.keys()])
      if (holds.on(FILE_PREFIX + name)) this.#keptFiles.add(name);
    for (const [name, value] of this.storedForms) {
      if (!holds.on(name)) continue;
      const entry = this.records.entries.get(name);
      const isInUse = entry
        ? isSame(this.values.get(name) ?? entry.definition.default, temporary.without(name, entry.committed))
        : isSame(temporary.without(name, values.stored.get(name) ?? null), value);
      this.forget(name);
      this.keptOut.set(name, isInUse ? undefined : value);
      if (!isInUse) this.notes.push(`${holds.describe(name)} Its new value is left out.`);
    }
  }

  /** The values that have been asked for, as they would be stored. Null stands for the default. */
  get storedForms(): Map<string, Value | null> {
    const own = Array.from(this.values, ([name, value]) => [name, this.records.toData(name, value)] as const);
    return new Map([...own, ...this.unusedValues]);
  }

  /** Leaves a record as it is after all. */
  forget(name: string): void {
    this.values.delete(name);
    this.unusedValues.delete(name);
  }

  /** @throws ExecutionError with every problem found */
  validate(): Candidate {
    // A rule over several records would be misled by a value that was refused and left out.
    if (this.#problems.length === 0) {
      for (const message of this.context.rules.problemsWith(this.candidate))
        this.#problems.push({ code: ProblemCode.ValueRefused, message });
    }
    this.throwIfProblems();
    return this.candidate;
  }

  /** The same, but asks no rule. */
  throwIfProblems(): void {
    const more = this.#problems.splice(MOST_PROBLEMS);
    if (more[0]) this.#problems.push({ code: more[0].code, message: `There are ${more.length} more problems.` });
    if (this.#problems.length > 0) throw new ExecutionError(this.#problems);
  }

  #findFile(name: string): DeclaredFile | undefined {
    const { files } = this.context;
    const file = files.find(name);
    if (!file)
      this.#refuse(ProblemCode.ConfigNotRegistered, name, `there is no such managed file.${files.hintOn(name)}`);
    return file;
  }

  #find(name: string): RecordEntry | undefined {
    const entry = this.records.find(name);
    if (entry && !this.values.has(entry.name)) return entry;
    const parent = entry ? undefined : this.records.find(name.slice(0, Math.max(0, name.lastIndexOf('.'))));
    if (entry) this.#refuse(ProblemCode.ValueRefused, entry.name, 'it is named twice, and may be only once.');
    else if (parent?.definition.type === 'map')
      this.#refuse(
        ProblemCode.ValueRefused,
        name,
        `${parent.name} is a map. Give it whole, or change one entry with "config add".`,
      );
    else if (parent) this.#refuse(ProblemCode.ValueRefused, parent.name, 'the value must be a single one, not a map.');
    else {
      const most = Math.min(MOST_SUGGESTIONS, MOST_NAMES_SEARCHED / this.records.entries.size);
      const hint = this.#suggestions++ < most ? this.records.suggest(name) : '';
      this.#refuse(ProblemCode.RecordNotFound, name, `there is no such record.${hint}`);
    }
    return undefined;
  }

  /** Tells whether the record is one that only other processes declare. They check its value. */
  #putElsewhere(name: string, given: unknown): boolean {
    const declared = this.records.findElsewhere(name);
    if (!declared) return false;
    const { access, renamedFrom } = declared;
    if (renamedFrom && this.records.entries.has(renamedFrom)) {
      if (given === null) this.reset(renamedFrom);
      else this.set(renamedFrom, given);
    } else if (!this.mayChangeAll && access !== 'read_write') {
      const code = access === 'no_access' ? ProblemCode.NoAccess : ProblemCode.ReadOnly;
      this.#refuse(code, declared.name, 'only the records file can set it.');
    } else if (given !== MASK) this.unusedValues.set(declared.name, given as Value | null);
    return true;
  }

  #put(entry: RecordEntry, value: Value | undefined): void {
    const { access, default: fallback } = entry.definition;
    if (this.mayChangeAll || access === 'read_write') this.values.set(entry.name, value ?? null);
    else if (access === 'no_access')
      this.#refuse(ProblemCode.NoAccess, entry.name, 'only the records file can set it.');
    else if ((value ?? fallback) === entry.committed) this.values.set(entry.name, entry.isSet ? entry.committed : null);
    else this.#refuse(ProblemCode.ReadOnly, entry.name, 'it is read-only. Only the records file can set it.');
  }

  /** The name comes first, so that a client can point at the line that holds it. */
  #refuse(code: number, name: string, why: string): void {
    this.#problems.push({ code, message: `${name}: ${why}` });
  }
}
