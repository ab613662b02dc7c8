import type { Plugin, RecordInfo } from '../src/index.js';
import { CONFIG_CLASS, metricShape, PROCESS_CLASS, recordShape } from './record-shapes.js';

/** Each pattern is tried on every name, on the service's own thread. */
const MOST_PATTERNS = 100;
/** What overlapping patterns may repeat, beyond one of everything. */
const MOST_REPEATS = 10_000;

const QUERY = {
  type: 'object',
  properties: {
    record_name: { type: 'string' },
    record_name_regex: { type: 'string', maxLength: 1000, description: 'RE2 syntax; it may match anywhere in a name' },
    rec_types: {
      type: 'array',
      // Strings are named so that what traffic_ctl sends needs no converting.
      items: { type: ['integer', 'string'], pattern: '^[0-9]+$' },
      description: '1 for settings, 2 for metrics; all kinds if left out',
    },
  },
} as const;

interface Found {
  recordList: object[];
  errorList: { code: string; message: string; record_name: string }[];
}

export const lookups: Plugin = (plane, { ExecutionError, ProblemCode, searchFor }) => {
  const { records, metrics } = plane;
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

  function byName(found: Found, name: string, classes: number): void {
    const info = records.describe(name);
    const metric = info ? undefined : metrics.find(name);
    if (!info && !metric) miss(found, ProblemCode.RecordNotFound, name, 'Record not found.');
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

  function byPattern(found: Found, pattern: string, classes: number): void {
    let matches: (name: string) => boolean;
    try {
      matches = searchFor(pattern);
    } catch (error) {
      miss(found, ProblemCode.BadPattern, pattern, `The pattern is faulty: ${(error as Error).message}`);
      return;
    }
    const [settings, numbers] = [
      classes & CONFIG_CLASS ? records.list() : [],
      classes & PROCESS_CLASS ? metrics.list() : [],
    ];
    if (found.recordList.length > settings.length + numbers.length + MOST_REPEATS) {
      throw new ExecutionError(ProblemCode.Busy, 'The patterns match the same records too many times. Send fewer.');
    }
    for (const info of settings)
      if (info.access !== 'no_access' && matches(info.name)) found.recordList.push(shapeOf(info));
    for (const metric of numbers) if (matches(metric.name)) found.recordList.push(metricShape(metric));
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
    (queries) => {
      const found: Found = { recordList: [], errorList: [] };
      let patterns = 0;
      for (const { record_name: name = '', record_name_regex: pattern, rec_types: types } of queries) {
        const classes = types?.length ? types.reduce((all: number, type) => all | Number(type), 0) : ~0;
        if (pattern === undefined) byName(found, name, classes);
        else if (++patterns <= MOST_PATTERNS) byPattern(found, pattern, classes);
        else throw new ExecutionError(ProblemCode.Busy, `A lookup takes ${MOST_PATTERNS} patterns at most.`);
      }
      return reused(found);
    },
  );

  plane.method(
    'get_metrics_text',
    { description: "Read all metrics in Prometheus's text format", access: 'read', concurrent: true },
    async () => ({ text: await metrics.export() }),
  );
};

function frozen<T>(value: T): T {
  if (!Object.isFrozen(value)) Object.values(Object.freeze(value) as object).forEach(frozen);
  return value;
}
