import fs from 'node:fs';
import type { StatusProblem } from '../problems/problems.js';
import { ExecutionError, ProblemCode } from '../protocol/errors.js';
import { readValueFile } from '../records/environment.js';
import type { RecordEntry } from '../records/record.js';
import { ValueProblem } from '../records/value-problem.js';
import { messageOf } from '../support/thrown.js';
import { isSame, type Value } from '../support/values.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { ConfigContext } from './context.js';

/**
 * Reads the file behind each `NAME_FILE` again. A new default runs hooks and renders files, and is no version, so that
 * nothing can bring back a revoked secret. Each method needs the queue's turn.
 */
export class DefaultFiles {
  readonly #entries: RecordEntry[] = [];
  problems: StatusProblem[] = [];
  readonly #readInEach: () => Promise<{ pid: number; value?: string[]; error?: string }[]>;

  constructor(private readonly context: ConfigContext) {
    const { records, processes, pipeline } = context;
    records.declareListeners.push((entry) => entry.valueType.defaultFile && this.#entries.push(entry));
    this.#readInEach = processes.inEach('config.readDefaults', () =>
      processes.role === 'follower' ? pipeline.exclusively(() => this.read()) : this.read(),
    );
  }

  get paths(): string[] {
    return this.#entries.flatMap(({ valueType }) => valueType.defaultFile ?? []);
  }

  get dryRunNotes(): string[] {
    return this.#entries.length > 0
      ? ['A dry run does not read the files of _FILE variables, which a reload does.']
      : [];
  }

  /** For the leader. Gives the notes of all processes. */
  async readInEach(): Promise<string[]> {
    if (this.#entries.length + this.context.records.elsewhere.size === 0) return [];
    const notes = (await this.#readInEach()).flatMap(
      ({ pid, value, error = 'It is not responding.' }) =>
        value ?? (this.#entries.length > 0 ? `Process ${pid} has not read its _FILE variables again. ${error}` : []),
    );
    return [...new Set(notes)];
  }

  /** Gives a note on each record whose file is new or refused. It never rejects. */
  async read(): Promise<string[]> {
    const { records, log, onStatusChange } = this.context;
    const changed = new Map<RecordEntry, Value>();
    const problems: StatusProblem[] = [];
    const refuse = ({ name, definition }: RecordEntry, error: unknown, quotesFile?: true): void => {
      const message = `${name}: the file that ${definition.defaultFrom} names was refused, and the old value stays. ${messageOf(error)}`;
      problems.push({ kind: 'source_refused', subject: name, message: records.scrub(message), quotesFile });
    };
    for (const entry of this.#entries) {
      try {
        const value = valueInFile(entry);
        if (!isSame(value, entry.definition.default)) changed.set(entry, entry.intern(value));
      } catch (error) {
        refuse(entry, error);
      }
    }
    let notes: string[] = [];
    try {
      if (changed.size > 0) notes = await this.#commit(changed);
    } catch (error) {
      for (const entry of changed.keys()) refuse(entry, error, true);
    }
    for (const note of notes) log.info({}, note);
    for (const { message } of problems)
      if (!this.problems.some((old) => old.message === message)) log.error({}, message);
    const isNews = changed.size > 0 || !isSame(problems, this.problems);
    this.problems = problems;
    if (isNews) onStatusChange();
    return [...notes, ...problems.map(({ message }) => message)];
  }

  /** A rule, a template or a check can refuse the values. A hook or an `apply` that fails is tried again. */
  async #commit(defaults: Map<RecordEntry, Value>): Promise<string[]> {
    const { pipeline, rules, processes } = this.context;
    const builder = new CandidateBuilder(this.context);
    builder.asSource();
    const candidate = { ...builder.candidate, newDefaults: new Set(Array.from(defaults.keys(), ({ name }) => name)) };
    const options = { noUndoFrom: 'apply', occasion: 'While taking a new value from a _FILE variable' } as const;
    const brokenBefore = rules.problemsWith({});
    const former = this.#swap(defaults);
    try {
      const broken = rules.problemsWith({}).filter((message) => !brokenBefore.includes(message));
      if (broken.length > 0) throw new ExecutionError(ProblemCode.ValueRefused, broken.join(' '));
      const isFollower = processes.role === 'follower';
      const { notes } = await (isFollower
        ? pipeline.commitInMemory(candidate, options)
        : pipeline.commit(candidate, options));
      rules.review();
      return [...Array.from(defaults.keys(), noteOn), ...notes];
    } catch (error) {
      this.#swap(former);
      throw error;
    }
  }

  /** Gives the defaults that it replaced. */
  #swap(defaults: Map<RecordEntry, Value>): Map<RecordEntry, Value> {
    const { records } = this.context;
    const former = new Map(Array.from(defaults.keys(), (entry) => [entry, entry.definition.default]));
    for (const [entry, value] of defaults) {
      if (entry.definition.secret) records.keepMasking(entry, entry.definition.default);
      entry.setDefault(value);
    }
    records.onChange?.([...defaults.keys()]);
    return former;
  }
}

function valueInFile({ valueType, definition }: RecordEntry): Value {
  const file = valueType.defaultFile as string;
  // Reading a pipe would block the service.
  if (!fs.statSync(file).isFile()) throw new Error('It is not a regular file.');
  const text = readValueFile(file);
  // A file that is written in place is empty for a moment.
  if (text === '' && definition.default !== '') throw new Error('It is empty.');
  const value = valueType.parse(text);
  if (value instanceof ValueProblem) throw new Error(`The value ${value.reason}`);
  return value;
}

function noteOn({ name, definition, isSet, value, committed }: RecordEntry): string {
  const lead = `${name} was read anew from ${definition.defaultFrom}`;
  if (isSet) return `${lead}, but a stored value overrides it. To use the file, run: sockctl config reset ${name}`;
  return value === committed ? `${lead}.` : `${lead}, and waits for a restart.`;
}
