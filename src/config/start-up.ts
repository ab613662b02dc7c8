import type { ValueType } from '../records/definition.js';
import type { Value } from '../support/values.js';
import { CandidateBuilder } from './candidate-builder.js';
import type { StoredVersion } from './commit/history.js';
import type { ConfigContext } from './context.js';
import { endDueValues } from './expiry.js';
import { entriesIn } from './records/entries.js';
import { startFiles } from './reloaded-source.js';
import { AT_START, type Source } from './source.js';

type State =
  /** What start-up will commit is known early, so that records are declared with it. */
  | {
      name: 'declaring';
      /** The values that come back because their time is up: those undone, and those that a temporary one replaced. */
      returning: Map<string, Value | null>;
      /** The records that were declared with the source's value. */
      fromSource: string[];
    }
  | { name: 'started' }
  /** Another process did the start-up. If this one takes over, that is no restart, so it reads no file that changed. */
  | { name: 'skipped' };

/** Brings the service and its files in line with the stored state and with its source. */
export class StartUp {
  #state: State;

  constructor(
    private readonly context: ConfigContext,
    readonly source: Source,
  ) {
    const { records, values, temporary, history, trials } = context;
    const { overdue } = trials;
    const ended = trials.isRunning
      ? []
      : temporary.due.map(([name, end]) => [name, temporary.after(name, end).value] as const);
    const returning = new Map([...ended, ...(overdue ? history.valuesAt(overdue.undoTo) : [])]);
    this.#state = { name: 'declaring', returning, fromSource: [] };
    records.initialValues = {
      stored: (definition) => values.storedFor(definition),
      upcoming: (valueType) => this.#upcoming(valueType),
    };
  }

  /** Finds what would stop a start, and touches nothing. */
  check(): void {
    this.#maskFormerSecrets();
    this.source.check();
  }

  /** Checks the files that a start would install. Gives a note on each check that could not see them. */
  runChecks(): Promise<string[]> {
    const { files, pipeline } = this.context;
    const candidate = { ...this.source.check(), overridesHolds: true };
    return files.runChecks(candidate.files ?? new Map(), (targets) =>
      pipeline.commit({ ...candidate, files: targets }, { dryRun: true }),
    );
  }

  async run(): Promise<void> {
    const { files, pipeline, trials, renames, temporary, log } = this.context;
    await renames.save();
    await files.sweep();
    pipeline.recovery.start();
    await trials.start(this.#state.name === 'skipped');
    await pipeline.exclusively(() => this.#startSource());
    await pipeline
      .exclusively(() => files.adopt())
      .catch((error) => log.error({ err: error }, 'Could not store the files'));
    await pipeline.exclusively(async () => {
      await endDueValues(this.context, AT_START);
      await this.#useCommitted(temporary.due.map(([name]) => name));
    });
    temporary.start();
    // A `listen` that failed has stopped the retries of its steps.
    pipeline.recovery.watch();
    if (this.#state.name === 'declaring') this.#state = { name: 'started' };
  }

  skip(): void {
    this.#state = { name: 'skipped' };
  }

  #upcoming(valueType: ValueType): unknown {
    if (this.#state.name !== 'declaring') return undefined;
    const { returning, fromSource } = this.#state;
    const { name, renamedFrom = name } = valueType.definition;
    const given = this.context.holds.on(name) ? undefined : this.source.upcoming(valueType);
    if (given === undefined) return returning.get(returning.has(name) ? name : renamedFrom);
    fromSource.push(name);
    const { temporary } = this.context;
    if (!valueType.collection || !temporary.endOf(name)?.entries) return given;
    const lasting = entriesIn(valueType.collection, (given as Value | null) ?? valueType.definition.default);
    return temporary.over(name, lasting, lasting).value;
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

  async #startSource(): Promise<void> {
    const state = this.#state;
    if (state.name !== 'skipped' && (await this.source.start())) return;
    await this.#useCommitted(state.name === 'declaring' ? state.fromSource : []);
    const builder = new CandidateBuilder(this.context);
    builder.nameFiles();
    await startFiles(this.context, builder);
  }

  /** Takes back the values that these records were declared with, where the start could not commit them. */
  async #useCommitted(names: string[]): Promise<void> {
    const { temporary, records, pipeline } = this.context;
    const refused = names
      .flatMap((name) => records.entries.get(name) ?? [])
      .filter((entry) => entry.value !== entry.committed);
    if (refused.length === 0) return;
    const values = new Map(refused.map((entry) => [entry.name, entry.isSet ? entry.committed : null]));
    const candidate = { records: values, ends: temporary.ends, overridesHolds: true };
    await pipeline.commit(candidate, { ...AT_START, noUndoFrom: 'prepare' });
  }
}
