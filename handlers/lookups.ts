// The methods that the dedicated thread runs too, on its copy of the records and metrics.

import { method, READ } from '../src/dispatch/declare.js';
import type { CallContext, RecordInfo } from '../src/plugin.js';
import { object, text, texts } from '../src/protocol/schema/builders.js';
import { FOUND, Lookup, type LookupTools, type MetricSource } from './lookup.js';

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
      description: '1 for records, 2 for metrics; all kinds if left out',
    },
  },
} as const;

interface Readable {
  records: { describe(name: string): RecordInfo | undefined; list(): RecordInfo[] };
  metrics: MetricSource & { service: MetricSource };
}

export function lookupMethods(plane: Readable, tools: LookupTools) {
  const metricsFor = ({ scope }: CallContext): MetricSource =>
    scope === 'process' ? plane.metrics : plane.metrics.service;

  return {
    admin_lookup_records: method(
      {
        ...READ,
        description: 'Read records and metrics, by name or by pattern',
        params: {
          type: 'array',
          items: { ...QUERY, if: { required: ['record_name_regex'] }, else: { required: ['record_name'] } },
        },
        result: FOUND,
        thread: 'any',
      },
      (queries, call) => new Lookup(plane.records, metricsFor(call), tools).run(queries),
    ),

    get_metrics_text: method(
      {
        ...READ,
        description: "Read all metrics in Prometheus's text format",
        result: object({ text, 'warnings?': texts }),
        thread: 'any',
      },
      async (_params, call) => {
        const warnings: string[] = [];
        const text = await metricsFor(call).export((warning) => warnings.push(warning));
        return warnings.length > 0 ? { text, warnings } : { text };
      },
    ),
  };
}
