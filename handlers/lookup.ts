import { JsonText } from '../src/dispatch/declare.js';
import type { ControlPlane, Library, Metric, RecordInfo } from '../src/plugin.js';
import { list, object, objects, type Static, text } from '../src/protocol/schema/builders.js';
import { CONFIG_CLASS, FOUND_RECORD, metricJson, PROCESS_CLASS, recordJson } from './record-shapes.js';

/** Each pattern is tried on every name. */
const MOST_PATTERNS = 100;
/** What overlapping patterns may repeat, beyond one of everything. */
const MOST_REPEATS = 10_000;

export type MetricSource = ControlPlane['metrics']['service'];
export type LookupTools = Pick<Library, 'ExecutionError' | 'ProblemCode' | 'searchFor'>;
type Included = NonNullable<Awaited<ReturnType<MetricSource['listIncluded']>>>;

interface Query {
  record_name?: string;
  record_name_regex?: string;
  rec_types?: readonly (number | string)[];
}

export const FOUND = object({
  recordList: list(FOUND_RECORD),
  errorList: objects({ code: text, message: text, record_name: text }),
});
type Found = Static<typeof FOUND>;
type Named = RecordInfo | Metric | undefined;

/** One call of `admin_lookup_records`. It waits only if it has to. */
export class Lookup {
  readonly #found: (RecordInfo | Metric)[] = [];
  readonly #errorList: Found['errorList'] = [];
  #included: Included | undefined;
  #labelled: Metric[] | undefined;
  #includedByName: Map<string, Metric[]> | undefined;

  constructor(
    private readonly records: { describe(name: string): RecordInfo | undefined; list(): RecordInfo[] },
    private readonly metrics: MetricSource,
    private readonly tools: LookupTools,
  ) {}

  run(queries: readonly Query[]): JsonText | Promise<JsonText> {
    const named = this.#named(queries);
    // Collecting takes time and may fail, so it is done only for a query whose answer may depend on it.
    const needing = queries.find((query, at) => !named[at] && classesOf(query) & PROCESS_CLASS);
    const collecting = needing && this.metrics.listIncluded();
    if (!collecting) return this.#find(queries, named);
    return collecting.then((included) => {
      const { ExecutionError, ProblemCode } = this.tools;
      this.#included = included;
      const errors = included.errors.map((error) => ({
        code: String(error instanceof ExecutionError ? error.code : ProblemCode.Unexpected),
        message: error.message,
        record_name: needing.record_name_regex ?? needing.record_name ?? '',
      }));
      return this.#find(queries, this.#named(queries), errors);
    });
  }

  /** The record or the metric that each query names, if any. */
  #named(queries: readonly Query[]): Named[] {
    return queries.map(({ record_name: name = '', record_name_regex: pattern }) =>
      pattern === undefined ? (this.records.describe(name) ?? this.metrics.find(name)) : undefined,
    );
  }

  #find(queries: readonly Query[], named: Named[], errors: Found['errorList'] = []): JsonText | Promise<JsonText> {
    const { ExecutionError, ProblemCode } = this.tools;
    let patterns = 0;
    queries.forEach((query, at) => {
      const { record_name: name = '', record_name_regex: pattern } = query;
      if (pattern === undefined) this.#byName(name, named[at], classesOf(query));
      else if (++patterns <= MOST_PATTERNS) this.#byPattern(pattern, classesOf(query));
      else throw new ExecutionError(ProblemCode.Busy, `A lookup takes ${MOST_PATTERNS} patterns at most.`);
    });
    this.#errorList.push(...errors);
    const refreshing = this.metrics.refresh(this.#found.filter(isMetric));
    return refreshing?.then((unread) => this.#without(unread)) ?? this.#resultOf(this.#found);
  }

  #without(unread: Set<unknown>): JsonText {
    const message = 'It is left out, since only the main thread can read it, and that is not responding.';
    for (const { name } of unread as Set<Metric>) this.#miss(this.tools.ProblemCode.NotResponding, name, message);
    return this.#resultOf(this.#found.filter((one) => !unread.has(one)));
  }

  #resultOf(found: (RecordInfo | Metric)[]): JsonText {
    const recordList = found.map((one) => (isMetric(one) ? metricJson(one) : recordJson(one)));
    const errorList = this.#errorList.map((error) => JSON.stringify(error));
    return new JsonText(`{"recordList":[${recordList.join()}],"errorList":[${errorList.join()}]}`);
  }

  #byName(name: string, found: Named, classes: number): void {
    const { ProblemCode } = this.tools;
    const info = found && !isMetric(found) ? found : undefined;
    if (!found) this.#includedByNameOrMiss(name, classes);
    else if (!(classes & (info ? CONFIG_CLASS : PROCESS_CLASS)))
      this.#miss(
        ProblemCode.OtherKindOfRecord,
        name,
        `It is a ${info ? 'setting' : 'metric'}, which was not asked for.`,
      );
    else if (info?.access === 'no_access') this.#miss(ProblemCode.NoAccess, name, 'The record may not be read.');
    else this.#found.push(found);
  }

  #includedByNameOrMiss(name: string, classes: number): void {
    this.#includedByName ??= this.#included && indexed(this.#included);
    const series = classes & PROCESS_CLASS ? (this.#includedByName?.get(name) ?? this.#builtInSeries(name)) : [];
    if (series.length === 0) this.#miss(this.tools.ProblemCode.RecordNotFound, name, 'Record not found.');
    else this.#refuseRepeats();
    for (const metric of series) this.#found.push(metric);
  }

  #builtInSeries(family: string): Metric[] {
    this.#labelled ??= this.metrics.list().filter(({ name }) => name.includes('{'));
    return this.#labelled.filter(({ name }) => name.startsWith(`${family}{`));
  }

  #byPattern(pattern: string, classes: number): void {
    let matches: (name: string) => boolean;
    try {
      matches = this.tools.searchFor(pattern, { ignoreCase: true });
    } catch (error) {
      if ((error as Error).name === 'LoadError') throw error;
      this.#miss(this.tools.ProblemCode.BadPattern, pattern, `The pattern is invalid: ${(error as Error).message}`);
      return;
    }
    this.#refuseRepeats();
    for (const info of classes & CONFIG_CLASS ? this.records.list() : [])
      if (info.access !== 'no_access' && matches(info.name)) this.#found.push(info);
    if (!(classes & PROCESS_CLASS)) return;
    for (const metric of this.metrics.list()) if (matches(metric.name)) this.#found.push(metric);
    for (const metric of this.#included?.metrics ?? [])
      if (matches(metric.name) || metric.groups.some(matches)) this.#found.push(metric);
  }

  #refuseRepeats(): void {
    const { ExecutionError, ProblemCode } = this.tools;
    const excess = this.#found.length - MOST_REPEATS - (this.#included?.metrics.length ?? 0);
    if (excess > 0 && excess > this.records.list().length + this.metrics.list().length)
      throw new ExecutionError(ProblemCode.Busy, 'The patterns match the same records too many times. Send fewer.');
  }

  #miss(code: number, name: string, message: string): void {
    this.#errorList.push({ code: String(code), message, record_name: name });
  }
}

function isMetric(found: RecordInfo | Metric): found is Metric {
  return 'kind' in found;
}

function indexed(included: Included): Map<string, Metric[]> {
  const byName = new Map<string, Metric[]>();
  for (const metric of included.metrics) {
    for (const name of new Set([metric.name, ...metric.groups])) {
      const series = byName.get(name) ?? [];
      byName.set(name, series);
      series.push(metric);
    }
  }
  return byName;
}

function classesOf({ rec_types: types }: Query): number {
  return types?.length ? types.reduce((all: number, type) => all | Number(type), 0) : ~0;
}
