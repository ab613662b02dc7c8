// The methods that the dedicated thread runs too, on its copy of the records and metrics.
import type { CallContext, ControlPlane, RecordInfo } from '../src/plugin.js';
import { Lookup, type LookupTools, type MetricSource } from './lookup.js';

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

interface Readable extends Pick<ControlPlane, 'method'> {
  records: { describe(name: string): RecordInfo | undefined; list(): RecordInfo[] };
  metrics: MetricSource & { service: MetricSource };
}

export function lookups(plane: Readable, tools: LookupTools): void {
  const metricsFor = ({ scope }: CallContext): MetricSource =>
    scope === 'process' ? plane.metrics : plane.metrics.service;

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
    (queries, call) => new Lookup(plane.records, metricsFor(call), tools).run(queries),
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
}
