import fs from 'node:fs';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { findInTree, placeProblem, readSection, type Setting } from '../../protocol/records-document.js';
import { YamlFile } from '../../protocol/yaml-file.js';
import type { Definition } from '../../records/definition.js';
import type { RecordTable } from '../../records/records.js';
import type { Writes } from '../../state/store.js';
import { codeOf, messageOf } from '../../support/thrown.js';
import { isMap } from '../../support/values.js';
import { digestOf } from '../commit/contents.js';

/** The records file as it was read at one moment. */
export class RecordsFile {
  readonly digest: string;
  readonly #file: YamlFile;
  #settings: Map<string, Setting>;

  /** @throws ExecutionError, with the place of each problem */
  constructor(
    path: string,
    private readonly records: RecordTable,
  ) {
    this.#file = withLineProblems(() => new YamlFile(path, fs.readFileSync(path)));
    // Until the records are declared, there is no telling a group from a map.
    this.#settings = withLineProblems(() => readSection(this.#file, 'records', ['records'], undefined, () => true));
    this.digest = digestOf(this.#file.text);
  }

  /** What tells a later start that this content has been committed. */
  get writes(): Writes {
    return { meta: [['records_file', this.digest]] };
  }

  /** Whether it lacks the map of records, as one that is cut off does. */
  get isEmpty(): boolean {
    return !this.#file.documents.some((document) => isMap(document) && isMap(document.records));
  }

  get endsInLine(): boolean {
    return !this.#file.text.endsWith('\n');
  }

  /** What the file gives a record that is about to be declared. */
  valueOf({ name, renamedFrom = name, type, optional }: Definition): unknown {
    const spellings = new Set(
      [name, renamedFrom].flatMap((one) => [one, this.#short(one), `${this.records.prefix}.${one}`]),
    );
    for (const document of this.#file.documents.toReversed() as { records?: unknown }[]) {
      for (const spelling of spellings) {
        const { value } = findInTree(this.#file, document.records, spelling) ?? {};
        if (value === null) return type === 'string' || optional ? '' : undefined;
        if (value !== undefined && (type === 'map' || !isMap(value))) return value;
      }
    }
    return undefined;
  }

  addTo(builder: { setFromTree(name: string, value: unknown): void }): void {
    const { records } = this;
    const fullName = (name: string): string =>
      (records.find(`${records.prefix}.${this.#short(name)}`) ?? records.find(name))?.name ?? this.#short(name);
    this.#settings = withLineProblems(() =>
      readSection(this.#file, 'records', ['records'], fullName, records.isCollection),
    );
    for (const [name, { value }] of this.#settings) builder.setFromTree(name, value);
  }

  /** Adds `file:line:column` to the problems that are about this file's records. */
  place(error: unknown): unknown {
    if (!(error instanceof ExecutionError)) return error;
    return new ExecutionError(error.problems.map((problem) => placeProblem(problem, this.#file, this.#settings)));
  }

  #short(name: string): string {
    const { prefix } = this.records;
    return name.startsWith(`${prefix}.`) ? name.slice(prefix.length + 1) : name;
  }
}

function withLineProblems<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    const lines = codeOf(error) ? [`Cannot read the records file: ${messageOf(error)}`] : messageOf(error).split('\n');
    throw new ExecutionError(lines.map((message) => ({ code: ProblemCode.ValueRefused, message })));
  }
}
