// Turns what a caller asks for into the exact changes that it means, or into all of its problems.
import { ExecutionError, type Problem, ProblemCode } from '../protocol/errors.js';
import { forEachLeaf } from '../protocol/records-document.js';
import { Refusal } from '../records/definition.js';
import type { Entry } from '../records/record.js';
import type { Proposed, RecordTable } from '../records/records.js';
import { didYouMean } from '../support/nearest.js';
import { MASK } from '../support/secrets.js';
import { messageOf } from '../support/thrown.js';
import { isMap, type Scalar } from '../support/values.js';
import type { Content } from './files/managed-file.js';
import type { ManagedFiles } from './files/managed-files.js';

/** Finding the nearest name means going through all of them. */
const MOST_SUGGESTIONS = 20;
const MOST_PROBLEMS = 1000;

export type RecordValues = Record<string, unknown> | Iterable<readonly [name: string, value: unknown]>;

export class Candidate {
  /** What each record named is to be set to. Undefined stands for its default. */
  readonly values = new Map<Entry, Scalar | undefined>();
  /** Stored values of records that are not declared now, which only a rollback or a reset touches. Null removes one. */
  readonly undeclared = new Map<string, Scalar | null>();
  readonly files = new Map<string, Content>();
  readonly #problems: Problem[] = [];
  #suggestions = 0;

  constructor(
    private readonly records: RecordTable,
    private readonly managed: ManagedFiles,
    /** The records file and a rollback may set what a caller may not. */
    private readonly mayChangeAll = false,
  ) {}

  setAll(values: RecordValues): void {
    if (Symbol.iterator in values) for (const [name, value] of values) this.set(name, value);
    else forEachLeaf(values, (name, value) => this.set(name, value));
  }

  set(name: string, given: unknown): void {
    // An empty map under a name that is no record is only a branch with nothing on it.
    if (isMap(given) && Object.keys(given).length === 0 && !this.records.find(name)) return;
    const entry = this.#find(name);
    if (!entry) return;
    const value = entry.definition.secret && given === MASK ? entry.committed : entry.rule.parse(given);
    if (value instanceof Refusal) this.#refuse(ProblemCode.ValueRefused, entry.name, `the value ${value.reason}`);
    else this.#put(entry, value);
  }

  reset(name: string): void {
    const entry = this.#find(name);
    if (entry) this.#put(entry, undefined);
  }

  /** Sends every record that has not been named, and that a caller may change, back to its default. */
  resetOthers(storedNames: Iterable<string>): void {
    for (const name of storedNames) {
      const entry = this.records.entries.get(name);
      if (entry?.definition.access === 'read_write' && !this.values.has(entry)) this.values.set(entry, undefined);
    }
  }

  pushFile(name: string, content: unknown): void {
    const file = this.managed.byName.get(name);
    if (!file) {
      const hint = didYouMean(name, this.managed.byName.keys());
      this.#refuse(ProblemCode.ConfigNotRegistered, name, `there is no such managed file.${hint}`);
    } else if (file.templatePath) {
      this.#refuse(ProblemCode.ValueRefused, name, 'this file is rendered from a template, so change its records.');
    } else if (typeof content !== 'string' || /\p{Cs}/u.test(content)) {
      this.#refuse(ProblemCode.ValueRefused, name, 'the content must be text. In YAML, start it with "|".');
    } else this.files.set(name, content);
  }

  /** @throws ExecutionError with every problem found */
  validate(): void {
    // A rule over several records would be misled by a value that was refused and left out.
    if (this.#problems.length === 0) this.#checkRules();
    const more = this.#problems.splice(MOST_PROBLEMS);
    if (more[0]) this.#problems.push({ code: more[0].code, message: `There are ${more.length} more problems.` });
    if (this.#problems.length > 0) throw new ExecutionError(this.#problems);
  }

  valueOf(entry: Entry): Scalar {
    return this.values.has(entry) ? (this.values.get(entry) ?? entry.definition.default) : entry.committed;
  }

  scrub(text: string): string {
    return this.records.scrub(
      text,
      this.records.secrets.map((entry) => this.valueOf(entry)),
    );
  }

  #checkRules(): void {
    const next = ((record: Entry) => this.valueOf(record)) as unknown as Proposed;
    for (const rule of this.records.rules.all) {
      let objection: unknown;
      try {
        objection = rule(next);
        if (objection instanceof Promise) {
          objection.catch(() => {});
          objection = 'A rule returned a promise, but must give its answer at once.';
        }
      } catch (error) {
        objection = messageOf(error);
      }
      if (typeof objection === 'string')
        this.#problems.push({ code: ProblemCode.ValueRefused, message: this.scrub(objection) });
    }
  }

  #find(name: string): Entry | undefined {
    const entry = this.records.find(name);
    if (entry && !this.values.has(entry)) return entry;
    const parent = entry ? undefined : this.records.find(name.slice(0, Math.max(0, name.lastIndexOf('.'))));
    if (entry) this.#refuse(ProblemCode.ValueRefused, entry.name, 'it is named twice, and may be only once.');
    else if (parent) this.#refuse(ProblemCode.ValueRefused, parent.name, 'the value must be a single one, not a map.');
    else {
      const hint = this.#suggestions++ < MOST_SUGGESTIONS ? this.records.suggest(name) : '';
      this.#refuse(ProblemCode.RecordNotFound, name, `there is no such record.${hint}`);
    }
    return undefined;
  }

  #put(entry: Entry, value: Scalar | undefined): void {
    const { access, default: fallback } = entry.definition;
    if (this.mayChangeAll || access === 'read_write') this.values.set(entry, value);
    else if (access === 'no_access')
      this.#refuse(ProblemCode.NoAccess, entry.name, 'only the records file can set it.');
    else if ((value ?? fallback) === entry.committed) this.values.set(entry, entry.isSet ? entry.committed : undefined);
    else this.#refuse(ProblemCode.ReadOnly, entry.name, 'it is read-only. Only the records file can set it.');
  }

  /** The name comes first, so that a client can point at the line that holds it. */
  #refuse(code: number, name: string, why: string): void {
    this.#problems.push({ code, message: `${name}: ${why}` });
  }
}
