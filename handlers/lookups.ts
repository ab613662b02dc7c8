import type { CallContext, ControlPlane, Metric, Plugin, RecordInfo } from '../src/index.js';
import { CONFIG_CLASS, metricShape, PROCESS_CLASS, recordShape } from './record-shapes.js';

/** Each pattern is tried on every name, on the service's own thread. */
const MOST_PATTERNS = 100;
/** What overlapping patterns may repeat, beyond one of everything. */
const MOST_REPEATS = 10_000;

const QUERY = {
  type: 'object',
  properties: {
    record_name: { type: 'string' },
    record_name_regex: {
      type: 'string',
      maxLength: 1000,
      description: 'RE2 syntax; it may match anywhere in a name, in either letter case',
    },
    rec_types: {
      type: 'array',
      // Strings are named so that what traffic_ctl sends needs no converting.
      items: { type: ['integer', 'string'], pattern: '^[0-9]+$' },
      description: '1 for settings, 2 for metrics; all kinds if left out',
    },
  },
} as const;

interface Query {
  record_name?: string;
  record_name_regex?: string;
  rec_types?: readonly (number | string)[];
}

type Metrics = ControlPlane['metrics']['service'];
type Collected = NonNullable<Awaited<ReturnType<Metrics['listIncluded']>>>;
type Included = Collected & { byName: Map<string, Metric[]> };
const NONE_INCLUDED = indexed({ metrics: [], errors: [] });

interface Found {
  recordList: object[];
  errorList: { code: string; message: string; record_name: string }[];
}

export const lookups: Plugin = (plane, { ExecutionError, ProblemCode, searchFor }) => {
  const { records } = plane;
  const metricsFor = ({ scope }: CallContext): Metrics => (scope === 'process' ? plane.metrics : plane.metrics.service);
  const shapes = new WeakMap<RecordInfo, object>();
  /** The last result that began with each setting. */
  const results = new WeakMap<object, Found>();

  function shapeOf(info: RecordInfo): object {
    let shape = shapes.get(info);
    if (!shape) {
      shape = frozen(recordShape(info));
      shapes.set(info, shape);
    }
    return shape;
  }

  /** Swaps a result for an earlier one that is equal to it. Being frozen, that one need not be encoded again. */
  function reused(found: Found): Found {
    const { recordList, errorList } = found;
    const [first] = recordList;
    if (!first || errorList.length > 0) return found;
    const earlier = results.get(first);
    if (
      earlier?.recordList.length === recordList.length &&
      recordList.every((shape, at) => shape === earlier.recordList[at])
    )
      return earlier;
    if (recordList.every(Object.isFrozen)) results.set(first, frozen(found));
    return found;
  }

  function miss(found: Found, code: number, name: string, message: string): void {
    found.errorList.push({ code: String(code), message, record_name: name });
  }

  function byName(found: Found, name: string, classes: number, metrics: Metrics, included: Included): void {
    const info = records.describe(name);
    const metric = info ? undefined : metrics.find(name);
    if (!info && !metric) includedByName(found, name, classes & PROCESS_CLASS ? included : NONE_INCLUDED);
    else if (!(classes & (info ? CONFIG_CLASS : PROCESS_CLASS))) {
      miss(
        found,
        ProblemCode.OtherKindOfRecord,
        name,
        `It is a ${info ? 'setting' : 'metric'}, which was not asked for.`,
      );
    } else if (info?.access === 'no_access') miss(found, ProblemCode.NoAccess, name, 'The record may not be read.');
    else if (info) found.recordList.push(shapeOf(info));
    else if (metric) found.recordList.push(metricShape(metric));
  }

  function includedByName(found: Found, name: string, included: Included): void {
    const series = included.byName.get(name) ?? [];
    if (series.length === 0) miss(found, ProblemCode.RecordNotFound, name, 'Record not found.');
    else if (series.length > 1)
      refuseRepeats(found, records.list().length + plane.metrics.list().length + included.metrics.length);
    for (const metric of series) found.recordList.push(metricShape(metric));
  }

  function refuseRepeats({ recordList }: Found, known: number): void {
    if (recordList.length > known + MOST_REPEATS) {
      throw new ExecutionError(ProblemCode.Busy, 'The patterns match the same records too many times. Send fewer.');
    }
  }

  function byPattern(found: Found, pattern: string, classes: number, metrics: Metrics, included: Included): void {
    let matches: (name: string) => boolean;
    try {
      matches = searchFor(pattern, { ignoreCase: true });
    } catch (error) {
      miss(found, ProblemCode.BadPattern, pattern, `The pattern is faulty: ${(error as Error).message}`);
      return;
    }
    const [settings, numbers, series] = [
      classes & CONFIG_CLASS ? records.list() : [],
      classes & PROCESS_CLASS ? metrics.list() : [],
      classes & PROCESS_CLASS ? included.metrics : [],
    ];
    refuseRepeats(found, settings.length + numbers.length + included.metrics.length);
    for (const info of settings)
      if (info.access !== 'no_access' && matches(info.name)) found.recordList.push(shapeOf(info));
    for (const metric of numbers) if (matches(metric.name)) found.recordList.push(metricShape(metric));
    for (const metric of series)
      if (matches(metric.name) || metric.groups.some(matches)) found.recordList.push(metricShape(metric));
  }

  /** Collecting takes time and may fail, so it is done only for a query whose answer may depend on it. */
  function needsIncluded(query: Query, metrics: Metrics): boolean {
    const { record_name: name = '', record_name_regex: pattern } = query;
    if (!(classesOf(query) & PROCESS_CLASS)) return false;
    return pattern !== undefined || !(records.describe(name) || metrics.find(name));
  }

  function lookUp(queries: readonly Query[], metrics: Metrics, included: Included): Found {
    const found: Found = { recordList: [], errorList: [] };
    let patterns = 0;
    for (const query of queries) {
      const { record_name: name = '', record_name_regex: pattern } = query;
      if (pattern === undefined) byName(found, name, classesOf(query), metrics, included);
      else if (++patterns <= MOST_PATTERNS) byPattern(found, pattern, classesOf(query), metrics, included);
      else throw new ExecutionError(ProblemCode.Busy, `A lookup takes ${MOST_PATTERNS} patterns at most.`);
    }
    for (const { message } of included.errors) {
      const { record_name: name = '', record_name_regex: pattern } =
        queries.find((query) => needsIncluded(query, metrics)) ?? {};
      miss(found, ProblemCode.Unexpected, pattern ?? name, message);
    }
    return reused(found);
  }

  plane.method(
    'admin_lookup_records',
    {
      description: 'Read settings and metrics, by name or by pattern',
      params: {
        type: 'array',
        items: { ...QUERY, if: { required: ['record_name_regex'] }, else: { required: ['record_name'] } },
      },
      result: { type: 'object', properties: { recordList: { type: 'array' }, errorList: { type: 'array' } } },
      access: 'read',
      concurrent: true,
    },
    (queries, call) => {
      const metrics = metricsFor(call);
      const collecting = queries.some((query) => needsIncluded(query, metrics)) ? metrics.listIncluded() : undefined;
      return (
        collecting?.then((collected) => lookUp(queries, metrics, indexed(collected))) ??
        lookUp(queries, metrics, NONE_INCLUDED)
      );
    },
  );

  plane.method(
    'get_metrics_text',
    { description: "Read all metrics in Prometheus's text format", access: 'read', concurrent: true },
    async (_params, call) => {
      const warnings: string[] = [];
      const text = await metricsFor(call).export((warning) => warnings.push(warning));
      return warnings.length > 0 ? { text, warnings } : { text };
    },
  );
};

function indexed(collected: Collected): Included {
  const byName = new Map<string, Metric[]>();
  for (const metric of collected.metrics) {
    for (const name of new Set([metric.name, ...metric.groups])) {
      const series = byName.get(name) ?? [];
      byName.set(name, series);
      series.push(metric);
    }
  }
  return { ...collected, byName };
}

function classesOf({ rec_types: types }: Query): number {
  return types?.length ? types.reduce((all: number, type) => all | Number(type), 0) : ~0;
}

function frozen<T>(value: T): T {
  if (!Object.isFrozen(value)) Object.values(Object.freeze(value) as object).forEach(frozen);
  return value;
}
