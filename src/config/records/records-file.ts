import fs from 'node:fs';
import { ExecutionError, ProblemCode } from '../../protocol/errors.js';
import { placeProblem, readSection, type Setting } from '../../protocol/records-document.js';
import { YamlFile } from '../../protocol/yaml-file.js';
import type { RecordTable } from '../../records/records.js';
import { codeOf, messageOf } from '../../support/thrown.js';
import { digestOf } from '../commit/contents.js';

/** The records file as it was read at one moment. */
export class RecordsFile {
  readonly digest: string;
  readonly #file: YamlFile;
  readonly #settings: Map<string, Setting>;

  /** @throws ExecutionError, with the place of each mistake */
  constructor(
    path: string,
    private readonly records: RecordTable,
  ) {
    try {
      this.#file = new YamlFile(path, fs.readFileSync(path));
      // With the prefix left off, two spellings of one name are the same even before the record is declared.
      this.#settings = readSection(this.#file, 'records', ['records'], (name) => this.#short(name));
    } catch (error) {
      const lines = codeOf(error)
        ? [`Cannot read the records file: ${messageOf(error)}`]
        : messageOf(error).split('\n');
      throw new ExecutionError(lines.map((message) => ({ code: ProblemCode.ValueRefused, message })));
    }
    this.digest = digestOf(this.#file.text);
  }

  valueOf(name: string): unknown {
    return this.#settings.get(this.#short(name))?.value ?? undefined;
  }

  addTo(builder: { set(name: string, value: unknown): void }): void {
    for (const [name, { value }] of this.#settings) {
      const full = `${this.records.prefix}.${name}`;
      builder.set(this.records.entries.has(full) ? full : name, value);
    }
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
